// The upstream gets the request that was judged, and nothing that it could read as another.

import { once } from "node:events";
import { readFileSync } from "node:fs";
import { request } from "node:http";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { bearer } from "../support/api.js";
import { gatewaysOn, UPSTREAM_SECRET } from "../support/gateway.js";
import { RUNTIMES, sharedTaper } from "../support/runtimes.js";
import { serving } from "../support/serving.js";

const CASES = JSON.parse(readFileSync(new URL("../cases/gateway.json", import.meta.url))).requests;
const FORM = { "content-type": "application/x-www-form-urlencoded" };
const MULTIPART = { "content-type": "multipart/form-data; boundary=edge" };
const JSON_TYPE = { "content-type": "application/json" };
const PING = JSON.stringify({ jsonrpc: "2.0", id: 1, method: "ping" });

const part = (name, value) => `--edge\r\nContent-Disposition: form-data; name="${name}"\r\n\r\n${value}\r\n`;
const escaped = (text) => Buffer.from(text).toString("hex").replace(/../g, "%$&");

const taper = sharedTaper("Node");
let token;
beforeAll(async () => {
  token = await taper.token(await taper.user("acme/ada"));
});

describe.each(RUNTIMES)("on %s", (runtime) => {
  const start = gatewaysOn(runtime);

  /** `seen` has the requests that reached the upstream whole. With a null `body`, `send` sends only the head. */
  async function relaying(upstream = {}) {
    const seen = [];
    const url = await serving(async (request, response) => {
      const chunks = await request.toArray().catch(() => undefined);
      if (chunks)
        seen.push({
          url: request.url,
          headers: request.headers,
          body: Buffer.concat(chunks).toString("latin1"),
        });
      response.end();
    });
    const ceiling = { allow: ["all:*"], deny: ["delete:*"] };
    const gateway = await start(taper, [{ name: "acme/api", url, ceiling, ...upstream }]);
    async function send({ method = "POST", path = "", headers, body = "", key = bearer(token) }) {
      const length = body === null ? {} : { "content-length": body.length };
      const options = { method, headers: { ...key, ...length, ...headers }, agent: false };
      const sending = request(gateway.urlOf("acme/api") + path, options);
      onTestFinished(() => sending.destroy());
      if (body === null) sending.write(" ");
      else sending.end(Buffer.from(body, "latin1"));
      const [response] = await once(sending, "response");
      sending.on("error", () => {});
      return response.resume().headers["x-taper-cause"] ?? "sent";
    }
    return { seen, send };
  }

  test.each(CASES)(
    "$protocol: a $method with $head is $right",
    async ({ protocol, head, right, ...asked }) => {
      const { seen, send } = await relaying({ protocol });
      const headers = Object.fromEntries(head.map((line) => line.split(": ")));
      const outcome = await send({ ...asked, headers });
      if (outcome === "sent" && right !== "refused")
        expect(seen[0].headers["content-type"]).toBe(headers["Content-Type"]);
      else expect([outcome, seen]).toEqual([expect.stringMatching(/^(denied|invalid_request)$/), []]);
    },
  );

  test("_method is refused in every spelling that a server reads, in a query or a form", async () => {
    const { seen, send } = await relaying();
    const names = `[_method] ]_method _method] [[_method]] %5B_method%5d _method[] .method +_method %20.method
      _method%00x _METHOD _%6dethod %u005fmethod %EF%BB%BF_method a;_method $httpMethod _HttpMethod x.http.method.override`;
    for (const name of names.split(/\s+/)) {
      const outcomes = [
        await send({ path: `/?${name}=DELETE` }),
        await send({ headers: FORM, body: `a=%ff&${name}=DELETE` }),
      ];
      expect([name, ...outcomes]).toEqual([name, "denied", "denied"]);
    }
    expect(await send({ headers: FORM, body: `${"a=1&".repeat(20_000)}_method=DELETE` })).toBe("denied");
    const inUtf16 = { "content-type": `${FORM["content-type"]}; charset=utf-16le` };
    expect(await send({ headers: inUtf16, body: "_\0m\0" })).toBe("invalid_request");
    expect(seen).toEqual([]);
    const body = "payment_method=card&user[_method]=a&_methods=b&text=%26_method%3D&note=_method&\xe9=%e9";
    await send({ headers: { "content-type": `${FORM["content-type"]}; charset=ISO-8859-1` }, body });
    expect(seen).toMatchObject([{ body }]);
  });

  test("a multipart POST streams as it is, and is cut off before a part that overrides its method", async () => {
    const { seen, send } = await relaying();
    const upload = part("file", '<input name="_method" value="delete">\xff\0'.repeat(5000));
    for (const before of ["", upload])
      expect(
        await send({ headers: MULTIPART, body: `${before + part("_method", "DELETE")}--edge--\r\n` }),
      ).toBe("denied");
    const withNoBoundary = { "content-type": "multipart/form-data" };
    expect(await send({ headers: withNoBoundary, body: "_method=DELETE" })).toBe("invalid_request");
    expect(seen).toEqual([]);
    const body = `${upload + part("_method", "PUT")}--edge--\r\n`;
    expect(await send({ headers: MULTIPART, body })).toBe("sent");
    expect([seen[0].body === body, seen[0].headers["content-length"]]).toEqual([true, `${body.length}`]);
  });

  test("no other spelling of a header that the gateway reads or sets is sent", async () => {
    const { seen, send } = await relaying({ header: "X_Secret: {secret}" });
    const names =
      "content_type content.encoding transfer.encoding x.api.key x-secret x.secret x.forwarded.for accept~encoding";
    const headers = Object.fromEntries(names.split(" ").map((name) => [name, "mine"]));
    await send({ headers: { ...headers, ...JSON_TYPE, "x_trace.id": "kept" }, body: "{}" });
    expect(seen[0].headers).toMatchObject({ x_secret: UPSTREAM_SECRET, "x_trace.id": "kept" });
    expect(Object.values(seen[0].headers)).not.toContain("mine");
    expect(await send({ headers: { "x.original.url": "/other" } })).toBe("denied");
  });

  test("a protocol judges the headers that are sent", async () => {
    const { seen, send } = await relaying({ protocol: "mcp" });
    for (const extra of [
      { mcp_name: "delete_order" },
      { "mcp.method": "tools/call" },
      { mcp_session_id: "theirs" },
    ])
      expect(await send({ headers: { ...JSON_TYPE, ...extra }, body: PING })).toBe("invalid_request");
    expect(seen).toEqual([]);
    const git = await relaying({ protocol: "git" });
    const headers = { "content-type": "application/x-git-upload-pack-request", content_type: "text/plain" };
    expect(await git.send({ path: "/shop/git-upload-pack", headers, body: "0000" })).toBe("sent");
    expect(git.seen[0].headers).not.toHaveProperty("content_type");
  });

  test("a tRPC POST may stream, but not override its method", async () => {
    const { send } = await relaying({ protocol: "trpc" });
    expect(await send({ path: "/post.add", headers: JSON_TYPE, body: "{}" })).toBe("sent");
    expect(await send({ path: "/post.add", headers: FORM, body: "[_method]=DELETE" })).toBe("denied");
    expect(await send({ path: "/post.add", headers: MULTIPART, body: part("_method", "DELETE") })).toBe(
      "denied",
    );
  });

  test("the token is not sent on, whichever of its letters are escaped", async () => {
    const { seen, send } = await relaying();
    const filler = "a=\xff&".repeat(5000);
    for (const spelling of [`%65${token.slice(1)}`, escaped(token), `%2565${token.slice(1)}`]) {
      await send({ key: {}, path: `/?a=%ff&k%65y=${spelling}&b`, headers: { "x-copy": `is ${spelling}` } });
      expect([seen.at(-1).url, seen.at(-1).headers["x-copy"]]).toEqual(["/?a=%ff&b", undefined]);
      await send({ headers: FORM, body: `t=${spelling}&${filler}t=${spelling}&&b` });
      expect(seen.at(-1).body === `${filler}&b`).toBe(true);
      for (const asked of [
        { path: `/bot${spelling}` },
        { path: `/?q=a${spelling}` },
        { headers: FORM, body: `${spelling}=a` },
      ])
        expect(await send(asked)).toBe("invalid_request");
    }
    expect(seen).toHaveLength(6);
  });

  test.each([
    ["http", "", FORM],
    ["trpc", "/post.add", FORM],
    ["git", "/shop/git-receive-pack", FORM],
    ["mcp", "", JSON_TYPE],
  ])("%s: a token with no rights there is refused before its body comes", async (protocol, path, headers) => {
    const key = await taper.child(bearer(token), { limitAllow: ["all:acme/other"] });
    const { send } = await relaying({ protocol });
    expect(await send({ key, path, headers, body: null })).toBe("denied");
  });
});
