---
# Copy this to inventory.yml. A host may be in several groups.
# roles/guardband/defaults/main.yml lists every variable.
all:
  vars:
    guardband_wheel: "{{ playbook_dir }}/../../dist/guardband-0.1.0-py3-none-any.whl"

guardband_controller:
  hosts:
    hub.example:
      # As in ../config/controller.toml.
      guardband_controller_config:
        blocked: "0-1,48-49"
        plan:
          center_hz: 915M
          sample_rate_hz: 2M

guardband_agents:
  hosts:
    rack1.example:
      guardband_packages: [python3-venv, gnuradio]
      # Each node's name, and its settings as in ../config/agent.toml.
      guardband_nodes:
        a:
          radio: gnuradio:tcp://127.0.0.1:5590
        b:
          radio: gnuradio:tcp://127.0.0.1:5592
          sensing:
            margin_db: 6

guardband_operators:
  hosts:
    hub.example:
      guardband_operator: lab
