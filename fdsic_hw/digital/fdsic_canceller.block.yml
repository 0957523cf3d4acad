id: fdsic_canceller
label: Self-Interference Canceller
category: '[fdsic]'
flags: [python]

parameters:
- id: tx_delay
  label: TX delay (samples)
  dtype: int
  default: '0'

inputs:
- {label: tx, domain: stream, dtype: complex}
- {label: rx, domain: stream, dtype: complex}

outputs:
- {label: clean, domain: stream, dtype: complex}

asserts:
- ${ tx_delay >= 0 }

templates:
  imports: from fdsic_hw.digital.gnuradio_block import CancellerBlock
  make: CancellerBlock(${tx_delay})

documentation: |-
  Removes what is left of your own transmission from the received stream.

  Connect tx to the samples that go to the radio, with zeros between packets, and rx to those that
  come from it. RX must lag TX by 32 to 4,096 samples. TX delay takes up any more than that.

file_format: 1
