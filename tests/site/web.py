"""`web.py FOLDER PORT…`: a web server that looks up no names, since its machine has no DNS."""

import os
import sys
import threading
from http.server import SimpleHTTPRequestHandler
from socketserver import ThreadingTCPServer

os.chdir(sys.argv[1])
for port in sys.argv[2:]:
    threading.Thread(
        target=ThreadingTCPServer(("", int(port)), SimpleHTTPRequestHandler).serve_forever
    ).start()
