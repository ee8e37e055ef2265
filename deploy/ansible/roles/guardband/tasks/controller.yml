---
- name: Make the controller's folders
  ansible.builtin.file:
    path: "{{ guardband_hub_folder }}/{{ item }}"
    state: directory
    group: "{{ guardband_controller_user }}"
    mode: "0750"
  loop: ["", keys, keys/nodes, keys/operators]

- name: Make the controller's key
  ansible.builtin.command:
    argv:
      - "{{ guardband_venv }}/bin/guardband"
      - keys
      - new
      - controller
      - --keys={{ guardband_hub_folder }}/keys
    creates: "{{ guardband_hub_folder }}/keys/controller.key"
  notify: Restart the controller

- name: Give the controller its secret key
  ansible.builtin.file:
    path: "{{ guardband_hub_folder }}/keys/controller.key_secret"
    owner: "{{ guardband_controller_user }}"
    mode: "0600"

- name: Write the controller's config
  ansible.builtin.template:
    src: settings.toml.j2
    dest: "{{ guardband_hub_folder }}/controller.toml"
    mode: "0644"
    validate: "{{ guardband_venv | quote }}/bin/python -c {{ guardband_check | quote }} controller %s"
  vars:
    guardband_settings: >-
      {{ {'masks_port': guardband_port | int + 1}
         | combine(guardband_controller_config, {'keys': 'keys'}) }}
  notify: Restart the controller

- name: Install the controller's unit
  ansible.builtin.template:
    src: unit.j2
    dest: "{{ guardband_prefix }}/etc/systemd/system/{{ guardband_unit }}"
    mode: "0644"
  vars:
    guardband_unit: guardband-controller.service
  notify: Restart the controller
