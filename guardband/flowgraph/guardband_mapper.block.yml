id: guardband_mapper
label: Guardband Mapper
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
-   id: prefix_samples
    label: CP Length
    dtype: int
    default: '256'
-   id: buffer_s
    label: Buffer (s)
    dtype: real
    default: '0.1'
-   id: peers
    label: Peers
    dtype: raw
    default: '[]'
    hide: ${ 'none' if peers else 'part' }

inputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ max(1, len(peers)) }

outputs:
-   domain: stream
    dtype: complex
    vlen: ${ fft_size }
-   domain: message
    id: masks
    optional: true

asserts:
- ${ 0 < buffer_s <= 10 }

templates:
    # This comment makes the generated program look for the module in ~/.grc_gnuradio too.
    imports: 'import guardband_blocks  # grc-generated hier_block'
    make: |-
        guardband_blocks.Mapper(
            ${address},
            fft_size=${fft_size},
            prefix_samples=${prefix_samples},
            sample_rate_hz=${sample_rate_hz},
            center_hz=${center_hz},
            buffer_s=${buffer_s},
            peers=${peers})

documentation: |-
    Puts complex symbols on the subcarriers that guardband grants, lowest first, while their lease lasts. Follow it with a reverse FFT (Shift: Yes) and an OFDM Cyclic Prefixer with a rolloff.

    Address: as in 'guardband agent --radio gnuradio:ADDRESS'. Loopback only.
    Center Freq, Sample Rate, FFT Size: those of your radio. The agent checks them against the band plan.
    Buffer: the most that can wait between this block and the antenna, the device included.
    Peers: one input for each named destination, like ['b', 'c']. If empty, one input feeds all links.

file_format: 1
