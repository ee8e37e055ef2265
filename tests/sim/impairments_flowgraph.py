"""Run by the system's Python: passes the file `clean` through blocks of gnuradio.channels."""

import json
import sys

from gnuradio import blocks, channels, gr

for output, (name, *arguments) in json.loads(sys.argv[1]).items():
    graph = gr.top_block()
    source = blocks.file_source(gr.sizeof_gr_complex, "clean")
    sink = blocks.file_sink(gr.sizeof_gr_complex, output)
    block = getattr(channels, name)
    if name == "quantizer":  # of one rail
        split, join = blocks.complex_to_float(), blocks.float_to_complex()
        graph.connect(source, split)
        for rail in (0, 1):
            graph.connect((split, rail), block(*arguments), (join, rail))
        graph.connect(join, sink)
    else:
        graph.connect(source, block(*arguments), sink)
    graph.run()
    sink.close()
