// The costliest traffic that we know for the gateway. A case has a request, which is sent `count` times at once, and
// the `reply` that the upstream gives to it. `statuses` are the answers that it may get.

import { brotliCompressSync, constants, deflateSync, gzipSync } from "node:zlib";
import { times } from "../material.js";
import { mark } from "./world.js";

export const SECRET = "sk-Ab3/dE6+gH9jK2mN5pQ8rS1tU4vW7xY0zA3bC6dE9fG2hI5j=";

const [KIB, MIB] = [1024, 1024 * 1024];
const FORM = { "content-type": "application/x-www-form-urlencoded" };
const MULTIPART = { "content-type": "multipart/form-data; boundary=a" };
const JSON_TYPE = { "content-type": "application/json" };
const EVENTS = { "content-type": "text/event-stream" };
/** Beyond an upstream's capacity of bytes, a request gets 503 or is cut off. */
const OR_FULL = [200, 503, "cut"];

const repeated = (text, length) => text.repeat(Math.floor(length / text.length));
const percents = (text) => Buffer.from(text).toString("hex").replace(/../g, "%$&");
const inJson = (text) => Buffer.from(text).toString("hex").replace(/../g, "\\u00$&");
const manyHeaders = (name, value) => Object.fromEntries(times(900, (i) => [name(i), value]));
const message = (method, params) => `{"jsonrpc":"2.0","id":1,"method":"${method}","params":${params}}`;
const call = (values) => message("tools/call", `{"name":"get_order","arguments":${values}}`);
const result = (fields) => `{"jsonrpc":"2.0","id":1,"result":${fields}}`;

/** Each maker is given the caller's token, and is called only when its case runs. */
const form = (body, more) => (token) => ({ count: 12, headers: FORM, body: body(token), ...more });
const upload = (body) => () => ({ count: 4, headers: MULTIPART, body: body() });
const query = (path, more) => (token) => ({ count: 12, path: path(token), ...more });
const mcp = (body, more) => () => ({
  ...{ upstream: "mcp", count: 30, headers: JSON_TYPE, body: body(), statuses: OR_FULL },
  ...more,
});
const mcpReply =
  (asked, body, { headers = JSON_TYPE, count = 30 } = {}) =>
  () => ({
    ...{ upstream: "mcp", count, inSession: true, headers: JSON_TYPE, body: asked, statuses: OR_FULL },
    reply: { headers, body: body() },
  });
const reply =
  (body, headers = {}) =>
  () => ({ count: 4, reply: { headers, body: body() } });

const LISTING = message("tools/list", "{}");
const text = (length) =>
  result(`{"content":[{"type":"text","text":"${repeated("a few words\\n", length)}"}]}`);
const tools = (count, schema = "{}") =>
  result(
    `{"tools":[${times(count, (i) => `{"name":"${i % 2 ? "get" : "put"}_${i}","inputSchema":${schema}}`)}]}`,
  );
const zeros = () => Buffer.alloc(256 * MIB, "0 ");
const QUICKLY = { params: { [constants.BROTLI_PARAM_QUALITY]: 2 } };

export const GATEWAY_CASES = Object.entries({
  "1 MiB forms of bad escapes": form(() => repeated("%ff&", MIB)),
  "1 MiB forms of one escaped field": form(() => repeated("%2541", MIB)),
  "1 MiB forms of near misses of `_method`": form(() => repeated("&[[+_methoe", MIB)),
  "1 MiB forms of one name of brackets": form(() => repeated("[", MIB)),
  "1 MiB forms of empty fields and the token": form((token) =>
    repeated(`${"&".repeat(9000)}t=${token}`, MIB).concat("&"),
  ),
  "1 MiB forms, from a token with no rights": form(() => repeated("%ff&", MIB), {
    ...{ upstream: "mcp", caller: "stranger", statuses: [400, 403] },
  }),
  "256 KiB forms, a byte in each chunk": form(() => repeated("a", 256 * KIB), {
    count: 2,
    inSingleBytes: true,
  }),
  "256 KiB uploads, a byte in each chunk": () => ({
    count: 2,
    body: repeated("a", 256 * KIB),
    inSingleBytes: true,
  }),
  "256 KiB uploads with no token, a byte in each chunk": () => ({
    ...{ count: 2, body: repeated("a", 256 * KIB), inSingleBytes: true, caller: "nobody", statuses: [401] },
  }),
  "Multipart uploads of 4 MiB of empty parts": upload(() => repeated("--a\r\nname=%41\r\n\r\n", 4 * MIB)),
  "Multipart uploads of 16 MiB of the longest heads": upload(() =>
    repeated(`--a\r\n${repeated("name= %\n\\", 16_000)}\r\n\r\n`, 16 * MIB),
  ),
  "Multipart uploads of 64 MiB of near boundaries": upload(() => Buffer.alloc(64 * MIB, "--\x80", "latin1")),
  "30 KiB queries of bad escapes": query(() => `/a,b?${repeated("%ff&", 30 * KIB)}`),
  "30 KiB queries of bad escapes, with no token": query(() => `/?${repeated("%ff&", 30 * KIB)}`, {
    ...{ caller: "nobody", statuses: [401] },
  }),
  "30 KiB queries that repeat the token": query(
    (token) => `/?${repeated(`&&&&key=${percents(token)}`, 30 * KIB)}`,
  ),
  "15 KiB paths of escapes": query(() => `/${repeated("%C3%A9", 15 * KIB)}`),
  "900 headers in odd spellings, all named by Connection": () => ({
    ...{ upstream: "mcp", count: 12, body: message("ping", "{}") },
    headers: {
      ...JSON_TYPE,
      ...manyHeaders((i) => `x_.~${mark(i)}`, "%41"),
      connection: times(3000, (i) => `x_${mark(i % 1296)}`).join(),
    },
  }),
  "30 KiB headers of escapes": () => ({ count: 12, headers: { "x-own": repeated("%2541", 30 * KIB) } }),
  "30 KiB Content-Types of quotes": () => ({
    ...{ count: 12, body: "a" },
    headers: { "content-type": `multipart/mixed${repeated('; a=""  ', 30 * KIB)}; boundary=a` },
  }),
  "4 MB MCP messages of text": mcp(() => call(`{"text":"${repeated("a few words ", 4e6)}"}`)),
  "4 MB MCP messages of escapes": mcp(() => call(`{"text":"${repeated('\\u00e9\\"', 4e6)}"}`)),
  "4 MB MCP messages of 99,000 fields": mcp(() =>
    call(`{${times(99_000, (i) => `"${String(i).padStart(35, "k")}":0`)}}`),
  ),
  "4 MB MCP messages of too many values": mcp(() => call(`[${repeated("{},", 4e6)}0]`), {
    statuses: [400, 413, 503],
  }),
  "10 MB MCP results": mcpReply(call("{}"), () => text(1e7)),
  "10 MB MCP results, as events": mcpReply(call("{}"), () => `data: ${text(1e7)}\n\n`, { headers: EVENTS }),
  "10 MB MCP results of small values": mcpReply(
    call("{}"),
    () => result(`{"rows":[${repeated("{},[],", 1e7)}0]}`),
    { count: 4 },
  ),
  "MCP streams of 100,000 events": mcpReply(call("{}"), () => `data: ${result("{}")}\n\n`.repeat(100_000), {
    ...{ headers: EVENTS, count: 4 },
  }),
  "MCP lists of 100,000 tools": mcpReply(LISTING, () => tools(100_000), { count: 4 }),
  "10 MB MCP lists of 1,000 tools": mcpReply(
    LISTING,
    () => tools(1000, `{"enum":[${repeated("1,", 10_000)}1]}`),
    { count: 12 },
  ),
  "16 MiB replies of the secret": reply(() => repeated(SECRET, 16 * MIB)),
  "16 MiB replies of the secret's start": reply(() => repeated(SECRET.slice(0, -2), 16 * MIB)),
  "16 MiB replies of the secret's start, escaped": reply(() =>
    repeated(percents(SECRET.slice(0, 20)) + inJson(SECRET.slice(20, -2)), 16 * MIB),
  ),
  "16 MiB replies of the secret's start, in wrapped base64": reply(() =>
    repeated(btoa(SECRET).slice(0, -8).replace(/.{4}/g, "$&\r\n"), 16 * MIB),
  ),
  "16 MiB replies of backslashes and percent signs": reply(() => repeated("\\\\%%25\\u", 16 * MIB)),
  "Replies with 15 KiB of links": reply(() => "", { link: repeated("</a>; rel=x, ", 15 * KIB) }),
  "Replies that gunzip to 256 MiB": reply(() => gzipSync(zeros()), { "content-encoding": "gzip" }),
  "Replies that inflate to 256 MiB": reply(() => deflateSync(zeros()), { "content-encoding": "deflate" }),
  "Replies in Brotli, of 256 MiB": reply(() => brotliCompressSync(zeros(), QUICKLY), {
    "content-encoding": "br",
  }),
}).map(([name, make]) => ({ name, make }));
