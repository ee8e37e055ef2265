---
# A pair is made on the host that uses it, and only its public half ever leaves.
- name: Make the key pair of each {{ guardband_role }}
  become: "{{ guardband_keys_become }}"
  ansible.builtin.command:
    argv:
      - "{{ guardband_venv }}/bin/guardband"
      - keys
      - new
      - "{{ guardband_role }}"
      - "{{ item }}"
      - --keys={{ guardband_keys }}
    creates: "{{ guardband_keys }}/{{ guardband_role }}s/{{ item }}.key"
  loop: "{{ guardband_holders }}"

- name: Hand the controller's public key to each {{ guardband_role }}
  become: "{{ guardband_keys_become }}"
  ansible.builtin.copy:
    content: "{{ guardband_controller_key.content | b64decode }}"
    dest: "{{ guardband_keys }}/controller.key"
    mode: "0644"

- name: Read the public key of each {{ guardband_role }}
  become: "{{ guardband_keys_become }}"
  ansible.builtin.slurp:
    src: "{{ guardband_keys }}/{{ guardband_role }}s/{{ item }}.key"
  loop: "{{ guardband_holders }}"
  register: guardband_public_keys

- name: Look among the revoked keys for each {{ guardband_role }}
  ansible.builtin.find:
    paths: "{{ guardband_hub_folder }}/keys"
    patterns: "*.key_revoked"
    recurse: true
    contains: "{{ guardband_key_line | regex_escape }}"
    read_whole_file: true
  vars:
    guardband_key_line: "{{ item.content | b64decode | regex_search(guardband_key_pattern) }}"
  delegate_to: "{{ guardband_hub }}"
  loop: "{{ guardband_public_keys.results | selectattr('content', 'defined') }}"
  loop_control:
    label: "{{ item.item }}"
  register: guardband_revoked

# Only the key is taken from its holder's file, as the holder could write any role there.
- name: Unless its key was revoked, enrol each {{ guardband_role }}
  ansible.builtin.copy:
    content: |
      {% if guardband_access not in ['', 'admin'] %}
      metadata
          role = "{{ guardband_access }}"
      {% endif %}
      curve
          {{ item.item.content | b64decode | regex_search(guardband_key_pattern) }}
    dest: "{{ guardband_hub_folder }}/keys/{{ guardband_role }}s/{{ item.item.item }}.key"
    force: "{{ guardband_access != '' }}"
    mode: "0644"
  vars:
    guardband_access: "{{ guardband_operator_role if guardband_role == 'operator' else '' }}"
  delegate_to: "{{ guardband_hub }}"
  loop: "{{ guardband_revoked.results | default([]) | rejectattr('matched') }}"
  loop_control:
    label: "{{ item.item.item }}"

- name: Keep the role, but take a replaced key, of each {{ guardband_role }}
  ansible.builtin.lineinfile:
    path: "{{ guardband_hub_folder }}/keys/{{ guardband_role }}s/{{ item.item.item }}.key"
    search_string: public-key
    line: "    {{ item.item.content | b64decode | regex_search(guardband_key_pattern) }}"
  delegate_to: "{{ guardband_hub }}"
  loop: "{{ guardband_revoked.results | default([]) | rejectattr('matched') }}"
  loop_control:
    label: "{{ item.item.item }}"
  when: not ansible_check_mode
