"""Prints python3-dkim's verdict on the mail on stdin. The two arguments are the only DNS name and TXT record."""

import sys

import dkim

records = {sys.argv[1].encode(): sys.argv[2].encode()}
valid = dkim.verify(sys.stdin.buffer.read(), dnsfunc=lambda name, timeout=5: records.get(name))
print("pass" if valid else "fail")
