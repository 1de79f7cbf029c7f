// The secret as the encoders of other languages write it. test/gateway/encodings.test.ts has JavaScript's.

import { execFileSync } from "node:child_process";
import { test } from "vitest";
import { expectMasked, SECRETS, textsWith } from "../support/echoes.js";

const samples = SECRETS.flatMap((secret) => textsWith(secret).map((text) => ({ secret, text })));

const PYTHON = `
import base64, email.base64mime, html, html.entities, json, plistlib, re, sys, xmlrpc.client
from urllib.parse import quote, quote_plus
from xml.sax import saxutils
wrapped = lambda text: base64.encodebytes(text.encode()).decode()
names = {value: "&" + name for name, value in html.entities.html5.items() if name.endswith(";")}
print(json.dumps([eval(sys.argv[1]) for text in json.load(sys.stdin)]))`;

test.each([
  "quote(text)",
  "quote(text, safe='')",
  "quote_plus(text)",
  "quote(quote(quote(text)))",
  "json.dumps(text)",
  "repr(text)",
  "repr(text.encode())",
  "re.escape(text)",
  "html.escape(text)",
  "saxutils.quoteattr(text)",
  "''.join(names.get(one, one) for one in text)",
  "base64.urlsafe_b64encode(text.encode()).decode()",
  "wrapped(text)",
  "json.dumps(wrapped(text))",
  "json.dumps(json.dumps(wrapped(text)))",
  "quote_plus(wrapped(text))",
  "saxutils.quoteattr(wrapped(text))",
  "email.base64mime.body_encode(text.encode(), eol='\\r\\n')",
  "plistlib.dumps({'a': {'b': text.encode()}}).decode()",
  "xmlrpc.client.dumps((text.encode(),))",
])("Python's %s", (expression) => {
  const input = JSON.stringify(samples.map(({ text }) => text));
  const echoes = JSON.parse(execFileSync("python3", ["-c", PYTHON, expression], { input }));
  for (const [at, { secret }] of samples.entries()) expectMasked(secret, echoes[at]);
});

test.each([
  "base64",
  "basenc --base64url",
  "openssl base64",
  'printf %q "$(cat)"',
  "echo $(base64)",
  "jq -Rr @uri",
  "jq -Rr @html",
  "openssl base64 | jq -Rsr @uri",
  "perl -ne 'print quotemeta'",
  "perl -MJSON::PP -ne 'print JSON::PP->new->escape_slash->encode([$_])'",
  "perl -MJSON::PP -MMIME::Base64 -ne 'print JSON::PP->new->escape_slash->encode([encode_base64($_, qq(\\r\\n))])'",
])("%s", (command) => {
  for (const { secret, text } of samples)
    expectMasked(secret, execFileSync("bash", ["-c", command], { input: text, encoding: "utf8" }));
});
