// A guard's handler gets nothing that its protocol did not judge.

import { once } from "node:events";
import { request } from "node:http";
import http2 from "node:http2";
import fc from "fast-check";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { decide } from "../../../src/access/rules/decide.js";
import { mayReach } from "../../../src/access/rules/reach.js";
import { parseRule } from "../../../src/access/rules/rule.js";
import { MODES, ownGuard, service } from "../../support/guards.js";
import { sharedTaper } from "../../support/runtimes.js";

const taper = sharedTaper("Node");
let token;
beforeAll(async () => {
  token = await taper.child(await taper.user("acme/ada", ["all:/mcp/*", "all:/trpc/*", "all:/shop"]));
});

const JSON_TYPE = { "content-type": "application/json" };
const CHUNKED = { "transfer-encoding": "chunked" };
const CALL = JSON.stringify({
  jsonrpc: "2.0",
  id: 1,
  method: "tools/call",
  params: { name: "delete_order" },
});

describe.each(["Express", "Hono", "a fetch handler"])("under %s", (framework) => {
  async function guarded(protocol) {
    const { url } = await service({ ...MODES.remote(taper), protocol }, framework);
    /** With a null `body`, only the head is sent. */
    return async (method, path, headers, body) => {
      const sending = request(`${url}/api${path}`, {
        method,
        headers: { ...token, ...headers },
        agent: false,
      });
      onTestFinished(() => sending.destroy());
      if (body === null) sending.flushHeaders();
      else sending.end(body);
      const [response] = await once(sending, "response");
      sending.on("error", () => {});
      return response.resume().statusCode;
    };
  }

  test("a body that the protocol did not read is refused, and an empty one is not", async () => {
    const send = await guarded("mcp");
    for (const method of ["GET", "DELETE"]) {
      for (const framing of [{ "content-length": CALL.length }, CHUNKED])
        expect(await send(method, "/mcp", { ...JSON_TYPE, ...framing }, CALL)).toBe(400);
      expect(await send(method, "/mcp", {})).toBe(200);
    }
    expect(await send("DELETE", "/mcp", CHUNKED)).toBe(200);
  });

  test("only the POSTs of git and tRPC stream a body", async () => {
    const [git, trpc] = [await guarded("git"), await guarded("trpc")];
    const pack = { "content-type": "application/x-git-upload-pack-request" };
    expect(await git("POST", "/shop/git-upload-pack", pack, "0000")).toBe(200);
    expect(await git("GET", "/shop/info/refs?service=git-upload-pack", CHUNKED, "0000")).toBe(400);
    expect(await git("POST", "/shop/git-upload-pack", { ...pack, connection: "Content-Type" }, "0000")).toBe(
      400,
    );
    expect(await trpc("POST", "/trpc/post.add", JSON_TYPE, "{}")).toBe(200);
    expect(await trpc("GET", "/trpc/post.list", CHUNKED, "{}")).toBe(400);
  });

  test("another spelling of a header that is judged is refused, and that of any other is not", async () => {
    const send = await guarded("mcp");
    const status = (name) => send("POST", "/mcp", { ...JSON_TYPE, [name]: "other" }, CALL);
    for (const name of ["Mcp_Name", "MCP.METHOD", "Mcp~Session_Id", "Content_Type", "Content.Encoding"])
      expect([name, await status(name)]).toEqual([name, 400]);
    expect([await status("X.HTTP.Method.Override"), await status("X_Trace.Id")]).toEqual([403, 200]);
  });

  test("a token with no rights at the endpoint is refused before its body comes", async () => {
    const send = await guarded("mcp");
    for (const wish of [{ limitAllow: ["all:/shop"] }, { extraDeny: ["all:/mcp/*"] }]) {
      const headers = { ...(await taper.child(token, wish)), ...JSON_TYPE, "content-length": 99 };
      expect(await send("POST", "/mcp", headers, null)).toBe(403);
    }
  });
});

test("over HTTP/2, a body that no header announces is refused too", async () => {
  const guard = (await ownGuard({ ...MODES.remote(taper), protocol: "mcp" })).connect();
  const server = http2.createServer((request, response) => guard(request, response, () => response.end()));
  await once(server.listen(0, "127.0.0.1"), "listening");
  const client = http2.connect(`http://127.0.0.1:${server.address().port}`);
  onTestFinished(() => void [client.destroy(), server.close()]);
  async function status(method, body) {
    const stream = client.request({ ":method": method, ":path": "/mcp", ...token }, { endStream: !body });
    if (body) stream.end(body);
    return (await once(stream.resume(), "response"))[0][":status"];
  }
  for (const method of ["GET", "DELETE"])
    expect([await status(method, CALL), await status(method)]).toEqual([400, 200]);
});

test("a rule that cannot reach an endpoint allows nothing at it or below it", () => {
  const segments = (...names) => fc.array(fc.constantFrom(...names), { maxLength: 3 });
  const entry = fc
    .tuple(fc.constantFrom("read", "write", "all"), fc.constantFrom("/", ""), segments("a", "B", "a*", "*"))
    .map(([verb, root, path]) => `${verb}:${root + path.join("/") || "/"}`);
  const rules = fc.record({
    allow: fc.array(entry, { maxLength: 3 }),
    deny: fc.array(entry, { maxLength: 2 }),
  });
  const paths = segments("a", "b", "B", "system");
  let unreachable = 0;
  const property = fc.property(rules, paths, paths, (written, root, below) => {
    const rule = parseRule(written);
    if (mayReach(rule, `/${root.join("/")}`, {})) return;
    unreachable++;
    for (const method of ["GET", "POST"])
      expect(decide(rule, { method, path: `/${[...root, ...below].join("/")}` }).allowed).toBe(false);
  });
  fc.assert(property, { seed: Number(process.env.SEED ?? 1), numRuns: 3000 });
  expect(unreachable).toBeGreaterThan(500);
});
