// Replies that are unusual but legal, written byte by byte, and callers who stop.

import { once } from "node:events";
import { request } from "node:http";
import { connect, createServer } from "node:net";
import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from "node:zlib";
import Anthropic from "@anthropic-ai/sdk";
import OpenAI from "openai";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { fileSchema } from "../../src/gateway/upstreams.js";
import cases from "../cases/gateway.json";
import { bearer } from "../support/api.js";
import { gatewaysOn, UPSTREAM_SECRET } from "../support/gateway.js";
import { RUNTIMES, sharedTaper } from "../support/runtimes.js";
import { serving } from "../support/serving.js";

const taper = sharedTaper("Node");
let token;
beforeAll(async () => {
  token = await taper.token(await taper.user("acme/ada"));
});

/** As Node shows a header: one character for each byte. */
const asBytes = (text) => Buffer.from(text).toString("latin1");
const headOf = (status, ...lines) => [`HTTP/1.1 ${status} Status`, ...lines, "", ""].join("\r\n");
const chunked = (bytes) =>
  Buffer.concat(
    [`${bytes.length.toString(16)}\r\n`, bytes, "\r\n0\r\n\r\n"].map((part) => Buffer.from(part)),
  );

/** Calls `answer(socket, head)` for each request. */
async function servingBytes(answer) {
  const sockets = [];
  const server = createServer({ noDelay: true }, (socket) => {
    sockets.push(socket.on("error", () => {}));
    socket.on("data", (bytes) => / HTTP\/1/.test(bytes) && answer(socket, bytes.toString("latin1")));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return `http://127.0.0.1:${server.address().port}`;
}

async function outcomeOf(sending) {
  const [response] = await once(sending, "response");
  const body = await response.toArray().then(
    (chunks) => Buffer.concat(chunks).toString(),
    () => "cut off",
  );
  return { status: response.statusCode, headers: response.headers, body };
}

const get = (url, headers) =>
  outcomeOf(request(url, { headers: { ...bearer(token), ...headers }, agent: false }).end());

test("an upstream may be silent for ten minutes, which is as long as the SDKs of models wait", () => {
  const upstream = {
    name: "a/b",
    url: "https://a.example",
    subjects: ["*/*"],
    ceiling: { allow: ["all:*"] },
  };
  expect(fileSchema({}).parse({ upstreams: [upstream] })[0].timeoutMs).toBe(600_000);
});

describe.each(RUNTIMES)("on %s", (runtime) => {
  const start = gatewaysOn(runtime);

  async function inFrontOf(origin, more) {
    const gateway = await start(taper, [{ name: "acme/api", url: `${origin}/v1`, ...more }]);
    const details = async () => (await gateway.log()).flatMap(({ detail }) => detail ?? []);
    return { url: gateway.urlOf("acme/api"), details };
  }

  test.each(cases.replies)("$status with $head gives: $right", async (reply) => {
    const { before, status, head, body = "", gzipped, then } = reply;
    const origin = await servingBytes((socket) => {
      const lines = head.map((line) => line.replace("<url>", `${origin}/v1`));
      socket.write(`${before ? `${before}\r\n\r\n` : ""}${headOf(status, ...lines)}${body}`);
      if (then) socket.write("", () => socket.resetAndDestroy());
      else socket.end(gzipped ? gzipSync(gzipped) : "");
    });
    const { url, details } = await inFrontOf(origin);
    const got = await get(url);
    if (before && runtime !== "Node") {
      expect([got.status, await details()]).toEqual([502, [expect.stringContaining("interim reply")]]);
      return;
    }
    expect(got.status).toBe(status);
    expect(await details()).toEqual(then ? [expect.stringContaining("no valid reply")] : []);
    // workerd cannot cut a reply that has no length, so there only the log tells.
    if (!then || runtime === "Node") expect(got.body).toBe(then ? "cut off" : (gzipped ?? body));
    for (const [name, value] of head.map((line) => line.split(": ")))
      if (/Disposition|ETag|Location/.test(name))
        expect(got.headers[name.toLowerCase()]).toBe(asBytes(value.replace("<url>", url)));
  });

  test.each([
    ["UTF-8", asBytes("季度 résumé")],
    ["Latin-1", "résumé"],
  ])("a header in %s keeps its bytes both ways, however the reply is framed", async (_, name) => {
    let finish;
    const origin = await servingBytes((socket, asked) => {
      const echo = `Content-Disposition: ${/x-name: (.*)/i.exec(asked)[1]}`;
      const write = (text) => socket.write(text, "latin1");
      if (asked.includes("/late")) write(headOf(200, echo, "Transfer-Encoding: chunked"));
      else if (asked.includes("/empty")) write(headOf(204, echo));
      else write(`${headOf(200, "Content-Length: 2", echo)}ok`);
      finish = () => socket.write(chunked("ok"));
    });
    const { url } = await inFrontOf(origin);
    const headers = { ...bearer(token), "x-name": name };
    for (const path of ["/sized", "/empty"])
      expect((await get(url + path, headers)).headers["content-disposition"]).toBe(name);
    const late = await outcomeOf(
      request(`${url}/late`, { headers, agent: false })
        .end()
        .on("response", () => finish()),
    );
    expect([late.headers["content-disposition"], late.body]).toEqual([name, "ok"]);
  });

  test("compression is undone in any spelling, and what cannot be undone is not delivered", async () => {
    const text = `${"0123456789\n".repeat(3000)}${UPSTREAM_SECRET}`;
    const readable = [
      ...["Gzip", "x-gzip", "gzip, identity"].map((name) => [name, gzipSync(text)]),
      ["deflate", deflateSync(text)],
      ["deflate", deflateSync(text, { level: 0 })],
      ["DEFLATE", deflateRawSync(text)],
      // workerd has no Brotli but that of its `fetch`, which knows one spelling.
      [runtime === "Node" ? "BR" : "br", brotliCompressSync(text)],
    ];
    let sent;
    const origin = await serving((_, response) =>
      response.writeHead(200, { "content-encoding": sent[0] }).end(sent[1]),
    );
    const { url, details } = await inFrontOf(origin);
    for (sent of readable) {
      const { headers, body } = await get(url);
      expect([headers["content-encoding"], body.length, body.slice(-5)]).toEqual([
        undefined,
        text.length,
        "*****",
      ]);
    }
    sent = ["deflate", ""];
    expect(await get(url)).toMatchObject({ status: 200, body: "" });
    expect(await details()).toEqual([]);
    sent = ["gzip, gzip", gzipSync(gzipSync(text))];
    expect(await get(url)).toMatchObject({ status: 502, headers: { "x-should-retry": "false" } });
    sent = ["deflate", deflateSync(text).subarray(0, -9)];
    await get(url).catch(() => {});
    expect((await details()).at(-1)).toContain("no valid reply");
  });

  test("any header's URLs below url are rewritten, and other URLs stay", async () => {
    const origin = await servingBytes((socket) =>
      socket.write(
        headOf(
          202,
          "Content-Length: 0",
          `X-Urls: "${origin}/v1/a?b=1,2", ${origin.toUpperCase()}/v1;x=1`,
          `X-Others: ${origin}/v10 ${origin}/v1/../admin https://docs.example/?from=${origin}/v1`,
          `Location: ${origin}/v1/季.pdf`,
        ),
      ),
    );
    const { url } = await inFrontOf(origin);
    expect((await get(url)).headers).toMatchObject({
      "x-urls": `"${url}/a?b=1,2", ${url};x=1`,
      "x-others": `${origin}/v10 ${origin}/v1/../admin https://docs.example/?from=${origin}/v1`,
      location: `${url}/${encodeURIComponent("季")}.pdf`,
    });
  });

  test("the SDKs of OpenAI and Anthropic send a slow call once, and retry one whose connection broke", async () => {
    const seen = [];
    const origin = await serving(({ url, socket }) => {
      seen.push(url);
      if (url.endsWith("/models")) socket.destroy();
    });
    const { url } = await inFrontOf(origin, { timeout: "300ms" });
    const options = { baseURL: url, apiKey: token, maxRetries: 1 };
    const [openai, anthropic] = [new OpenAI(options), new Anthropic(options)];
    const asked = { model: "small", messages: [], max_tokens: 1 };
    const calls = [openai.chat.completions.create(asked), anthropic.messages.create(asked)];
    const statuses = await Promise.all(calls.map((call) => call.catch(({ status }) => status)));
    expect([statuses, seen.toSorted()]).toEqual([
      [504, 504],
      ["/v1/chat/completions", "/v1/v1/messages"],
    ]);
    const patient = await inFrontOf(origin);
    await expect(openai.withOptions({ baseURL: patient.url }).models.list()).rejects.toThrow("502");
    expect(seen.slice(2)).toEqual(["/v1/models", "/v1/models"]);
  });

  test("a caller who stops reading loses its place after the timeout", async () => {
    const chunk = Buffer.alloc(65_536, "a line\n");
    let closed;
    const origin = await serving((_, response) => {
      closed = once(response, "close");
      response.on("drain", () => response.write(chunk)).write(chunk);
    });
    const { url, details } = await inFrontOf(origin, { timeout: "500ms" });
    const sending = request(url, { headers: bearer(token), agent: false }).end();
    onTestFinished(() => sending.destroy());
    await once(sending, "response");
    await closed;
    expect(await details()).toEqual(["the caller read nothing for 0.5 s"]);
  });

  test("a caller who stops sending loses its place after the timeout", async () => {
    const origin = await serving((request) => request.resume());
    const { url } = await inFrontOf(origin, { timeout: "300ms", maxOpenRequests: 1 });
    for (const _ of ["the first", "one that needs its place"]) {
      const sending = request(url, { method: "PUT", headers: bearer(token), agent: false }).on(
        "error",
        () => {},
      );
      sending.write("a start");
      const { status, body } = await outcomeOf(sending);
      sending.destroy();
      // A Worker cannot see how an upload is going.
      expect([status, JSON.parse(body).detail]).toEqual(
        runtime === "Node"
          ? [400, "the caller sent nothing for 0.3 s"]
          : [504, expect.stringContaining("silent")],
      );
    }
  });
});

describe("on Node alone", () => {
  const start = gatewaysOn("Node");
  const urlOf = async (url) => (await start(taper, [{ name: "acme/api", url }])).urlOf("acme/api");

  test("interim replies are passed over, wherever packets split them, and a body that looks like one is not", async () => {
    const body = "HTTP/1.1 100 Continue\r\n\r\n";
    const text = headOf(100) + headOf(100, "A: 100") + headOf(200, `Content-Length: ${body.length}`) + body;
    const origin = await servingBytes(async (socket) => {
      for (const piece of text.match(/.{1,5}/gs)) {
        socket.write(piece);
        await new Promise((resolve) => setTimeout(resolve, 1));
      }
    });
    const url = await urlOf(origin);
    for (const _ of ["a new connection", "the same one"])
      expect(await get(url)).toMatchObject({ status: 200, body });
  });

  test("a reply with no length is whole if it is closed, and cut if a reset comes with its last bytes", async () => {
    const url = await urlOf(
      await servingBytes((socket, asked) =>
        socket.write(`${headOf(200)}half`, () =>
          asked.includes("/reset") ? socket.resetAndDestroy() : socket.end(),
        ),
      ),
    );
    expect(await get(`${url}/close`)).toMatchObject({ status: 200, body: "half" });
    expect(await get(`${url}/reset`)).toMatchObject({ status: 200, body: "cut off" });
  });

  test("a reply is whole though the upstream closes a connection that it said it would keep", async () => {
    const body = "0123456789".repeat(30_000);
    const url = await urlOf(
      await servingBytes((socket) => socket.end(headOf(200, `Content-Length: ${body.length}`) + body)),
    );
    for (let count = 0; count < 5; count++) expect((await get(url)).body.length).toBe(body.length);
  });

  test("a caller with HTTP/1.0, which has no last chunk to miss, is cut off with a reset", async () => {
    let upstream;
    const origin = await serving((_, response) => {
      upstream = response;
      response.write("half\n");
    });
    const { port, pathname } = new URL(await urlOf(origin));
    const socket = connect(port, "127.0.0.1");
    socket.write(`GET ${pathname} HTTP/1.0\r\nx-api-key: ${token}\r\n\r\n`);
    socket.on("data", (bytes) => bytes.includes("half") && upstream.destroy());
    await expect(once(socket, "end")).rejects.toThrow("ECONNRESET");
  });
});
