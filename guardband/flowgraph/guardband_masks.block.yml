id: guardband_masks
label: Guardband Masks
category: '[Guardband]'
flags: [python]

parameters:
-   id: address
    label: Address
    dtype: string
    default: tcp://127.0.0.1:5590
-   id: center_hz
    label: Center Freq (Hz)
    dtype: real
    default: 915e6
-   id: sample_rate_hz
    label: Sample Rate
    dtype: real
    default: samp_rate
-   id: fft_size
    label: FFT Size
    dtype: int
    default: '1024'

outputs:
-   domain: message
    id: masks

templates:
    # This comment makes the generated program look for the module in ~/.grc_gnuradio too.
    imports: 'import guardband_blocks  # grc-generated hier_block'
    make: |-
        guardband_blocks.Masks(
            ${address},
            fft_size=${fft_size},
            sample_rate_hz=${sample_rate_hz},
            center_hz=${center_hz})

documentation: |-
    Publishes the masks of a guardband node that only receives or senses. A flowgraph that transmits uses Guardband Mapper instead, which has the same port.

    Address: as in 'guardband agent --radio gnuradio:ADDRESS'. Loopback only.
    Center Freq, Sample Rate, FFT Size: those of your radio. The agent checks them against the band plan.

file_format: 1
