---
- name: Make the agents' folders
  ansible.builtin.file:
    path: "{{ guardband_agents_folder }}/{{ item }}"
    state: directory
    group: "{{ guardband_agent_user }}"
    mode: "0750"
  loop: ["", keys, keys/nodes]

- name: Give each node a key
  ansible.builtin.import_tasks: keys.yml
  vars:
    guardband_role: node
    guardband_holders: "{{ guardband_nodes | list }}"
    guardband_keys: "{{ guardband_agents_folder }}/keys"
    guardband_keys_become: "{{ guardband_for_real }}"
  notify: Restart the agents

- name: Give the agents their secret keys
  ansible.builtin.file:
    path: "{{ guardband_agents_folder }}/keys/nodes/{{ item }}.key_secret"
    owner: "{{ guardband_agent_user }}"
    mode: "0600"
  loop: "{{ guardband_nodes | list }}"

- name: Write each node's config
  ansible.builtin.template:
    src: settings.toml.j2
    dest: "{{ guardband_agents_folder }}/{{ item }}.toml"
    mode: "0644"
    validate: "{{ guardband_venv | quote }}/bin/python -c {{ guardband_check | quote }} agent %s"
  vars:
    guardband_settings: >-
      {{ {'controller': guardband_url}
         | combine(guardband_nodes[item] or {}, {'name': item, 'keys': 'keys'}) }}
  loop: "{{ guardband_nodes | list }}"
  notify: Restart the agents

- name: Install the agents' unit
  ansible.builtin.template:
    src: unit.j2
    dest: "{{ guardband_prefix }}/etc/systemd/system/{{ guardband_unit }}"
    mode: "0644"
  vars:
    guardband_unit: guardband-agent@.service
  notify: Restart the agents
