// The secret as JavaScript's encoders write it. test/system/encodings.test.ts has those of other languages.

import querystring from "node:querystring";
import { inspect } from "node:util";
import { html } from "hono/html";
import { base64url } from "jose";
import { expect, test } from "vitest";
import { stringify } from "yaml";
import { expectMasked, SECRETS, textsWith } from "../support/echoes.js";

const json = (text) => JSON.stringify({ text });
const form = (text) => new URLSearchParams({ text }).toString();
const inHtml = (text) => String(html`<p>${text}</p>`);
const binaryYaml = (text) => stringify({ a: { b: Buffer.from(text) } }, { version: "1.1" });

const ENCODERS = {
  encodeURIComponent,
  encodeURI,
  escape,
  URLSearchParams: form,
  querystring: (text) => querystring.stringify({ text }),
  "a URL's query": (text) => Object.assign(new URL("http://a.example"), { search: text }).href,
  "a URL's password": (text) => Object.assign(new URL("http://a.example"), { password: text }).href,
  "a URL in a URL": (text) => form(encodeURIComponent(text)),
  "a form in a URL": (text) => encodeURIComponent(form(text)),
  JSON: json,
  "JSON in JSON": (text) => json(json(text)),
  "JSON in JSON in JSON": (text) => json(json(json(text))),
  "JSON in a URL": (text) => form(json(text)),
  "JSON in HTML": (text) => inHtml(json(text)),
  "util.inspect": (text) => inspect(text),
  HTML: inHtml,
  "HTML in HTML": (text) => inHtml(inHtml(text)),
  "HTML in a URL": (text) => form(inHtml(text)),
  "HTML in JSON": (text) => json(inHtml(text)),
  base64: btoa,
  base64url: (text) => base64url.encode(text),
  "base64 in a URL": (text) => encodeURIComponent(btoa(text)),
  "base64 in a URL in a URL": (text) => form(form(btoa(text))),
  "YAML's !!binary": binaryYaml,
  "YAML's !!binary in JSON": (text) => json(binaryYaml(text)),
  "YAML's !!binary in a URL": (text) => encodeURIComponent(binaryYaml(text)),
};

test.each(Object.entries(ENCODERS))("%s", (_, encode) => {
  for (const secret of SECRETS) for (const text of textsWith(secret)) expectMasked(secret, encode(text));
});

test("JSON stays valid when the secret's first or last character was escaped", () => {
  const secret = '"0123456789\\';
  const masked = expectMasked(secret, json(json(`<${secret}>`)));
  expect(JSON.parse(JSON.parse(masked).text).text).toMatch(/^<\*+>$/);
});
