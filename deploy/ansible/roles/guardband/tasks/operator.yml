---
- name: Make the operator's folder
  become: false
  ansible.builtin.file:
    path: "{{ guardband_operator_folder }}"
    state: directory
    mode: "0700"
  register: guardband_operator_home

- name: Give the operator a key
  ansible.builtin.import_tasks: keys.yml
  vars:
    guardband_role: operator
    guardband_holders: ["{{ guardband_operator }}"]
    guardband_keys: "{{ guardband_operator_home.path | default('') }}/keys"
    guardband_keys_become: false

- name: Write the operator's environment
  become: false
  ansible.builtin.copy:
    content: |
      export GUARDBAND_CONTROLLER={{ guardband_url | quote }}
      export GUARDBAND_KEYS={{ guardband_operator_home.path | quote }}/keys
      export GUARDBAND_OPERATOR={{ guardband_operator | quote }}
      guardband() { {{ guardband_venv | quote }}/bin/guardband "$@"; }
    dest: "{{ guardband_operator_folder }}/env"
    mode: "0644"
