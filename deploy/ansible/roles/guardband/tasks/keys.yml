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

- name: Unless its key was revoked, enrol each {{ guardband_role }}
  ansible.builtin.copy:
    content: "{{ item.content | b64decode }}"
    dest: "{{ guardband_hub_folder }}/keys/{{ guardband_role }}s/{{ item.item }}.key"
    mode: "0644"
  delegate_to: "{{ guardband_hub }}"
  loop: "{{ guardband_public_keys.results | selectattr('content', 'defined') }}"
  loop_control:
    label: "{{ item.item }}"
  when: item.content | b64decode | checksum not in guardband_revoked.files | map(attribute='checksum')
