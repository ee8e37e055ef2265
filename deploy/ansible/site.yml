---
# ansible-playbook -i inventory.yml site.yml
- name: Set up a guardband testbed
  hosts: guardband_controller:guardband_agents:guardband_operators
  gather_facts: false
  # A file that was changed gets its restart, even if a later task fails.
  force_handlers: true
  roles:
    - role: guardband
      become: "{{ guardband_prefix == '' }}"
