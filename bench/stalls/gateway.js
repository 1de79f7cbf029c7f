// The longest that traffic holds the gateway's event loop, with a 256 MB heap. BENCH_CASE picks a part.

import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer, request } from "node:http";
import { connect } from "node:net";
import { join } from "node:path";
import { mint, times } from "../material.js";
import { QUICK, table, whole } from "../report.js";
import { BOTH_CORES, bearer, newFolder, start, startTaper, THIS_CHECKOUT } from "../servers.js";
import { GATEWAY_CASES, SECRET } from "./gateway-cases.js";
import { describe, PROBED, stallTargets } from "./run.js";

const ROUNDS = QUICK ? 1 : 3;
const JSON_TYPE = { "content-type": "application/json" };
const RULE = { allow: ["all:acme"], deny: ["write:/upstreams/acme/mcp/tools/put_*"] };

async function startUpstream() {
  const upstream = { reply: undefined };
  const server = createServer({ maxHeaderSize: 65_536, keepAliveTimeout: 0 }, (incoming, response) => {
    const { headers = JSON_TYPE, body = '{"jsonrpc":"2.0","id":1,"result":{}}' } = upstream.reply ?? {};
    incoming
      .resume()
      .on("end", () => response.writeHead(200, { ...headers, "mcp-session-id": "one" }).end(body));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const url = `http://127.0.0.1:${server.address().port}`;
  return Object.assign(upstream, { url, stop: () => server.close().closeAllConnections() });
}

function startGateway(taper, { url }) {
  const cwd = newFolder();
  const upstreams = ["http", "mcp"].map((protocol) => ({
    ...{ name: `acme/${protocol}`, url, protocol, secretVariable: "SECRET" },
    ...{ subjects: ["acme/*"], ceiling: { allow: ["all:*"] } },
  }));
  writeFileSync(join(cwd, "gateway.json"), JSON.stringify({ upstreams }));
  const args = ["gateway", "gateway.json", "--port", "0", "--url", taper.url];
  return start(join(THIS_CHECKOUT, "dist/cli/main.js"), args, { SECRET, ...PROBED }, cwd, BOTH_CORES);
}

/** Gives the reply's status, or "cut", and its headers. */
function send(url, headers, body) {
  return new Promise((resolve) => {
    const options = { method: body ? "POST" : "GET", headers, agent: false, maxHeaderSize: 2 ** 20 };
    let isAnswered = false;
    const outgoing = request(url, options, (reply) => {
      isAnswered = true;
      reply.resume().on("error", () => {});
      reply.on("close", () =>
        resolve({ status: reply.complete ? reply.statusCode : "cut", headers: reply.headers }),
      );
    });
    outgoing.on("error", () => isAnswered || resolve({ status: "cut" })).end(body);
  });
}

/** node:http would take longer to write such chunks than the gateway takes to read them. */
async function sendInSingleBytes(url, headers, body) {
  const { port, pathname } = new URL(url);
  const lines = Object.entries({ ...headers, host: "gateway", "transfer-encoding": "chunked" });
  const head = `POST ${pathname} HTTP/1.1\r\n${lines.map((line) => `${line.join(": ")}\r\n`).join("")}\r\n`;
  // The gateway hangs up on a body that is still coming long after its refusal.
  const socket = connect(port, "127.0.0.1").on("error", () => {});
  const chunks = Buffer.alloc(6 * body.length, "1\r\n \r\n");
  for (const [at, byte] of body.entries()) chunks[6 * at + 3] = byte;
  const written = new Promise((resolve) =>
    socket.write(Buffer.concat([Buffer.from(head), chunks, Buffer.from("0\r\n\r\n")]), resolve),
  );
  const [[answer]] = await Promise.all([once(socket, "data"), written]);
  socket.destroy();
  return { status: Number(String(answer).split(" ")[1]) };
}

/** The longest stall in any round. Any answer but those that the case expects would mean that it measured something else. */
async function measure(gateway, upstream, { make }) {
  const token = await mint(RULE);
  const {
    upstream: name = "http",
    path = "",
    count,
    caller = "agent",
    statuses = [200],
    ...sent
  } = make(token);
  const keys = { agent: bearer(token), stranger: bearer(await mint({ allow: [], deny: [] })), nobody: {} };
  const url = `${gateway.url}/upstreams/acme/${name}${path}`;
  const headers = { ...keys[caller], ...sent.headers };
  upstream.reply = undefined;
  if (sent.inSession) {
    const opened = await send(url, headers, '{"jsonrpc":"2.0","id":1,"method":"initialize"}');
    headers["mcp-session-id"] = opened.headers["mcp-session-id"];
  }
  upstream.reply = sent.reply && { ...sent.reply, body: Buffer.from(sent.reply.body) };
  const body = sent.body && Buffer.from(sent.body);
  await gateway.ask();
  for (let round = 0; round < ROUNDS; round++) {
    const sending = times(count, () => (sent.inSingleBytes ? sendInSingleBytes : send)(url, headers, body));
    const got = (await Promise.all(sending)).map(({ status }) => status);
    const isFull = (status) => status === 503 || status === "cut";
    if (got.some((status) => !statuses.includes(status)) || got.every(isFull))
      throw new Error(`answered ${[...new Set(got)].join(", ")}`);
  }
  return { count, ...(await gateway.ask()), peakMb: gateway.peakMb() };
}

export async function gatewayStalls() {
  const wanted = new RegExp(process.env.BENCH_CASE ?? "", "i");
  const cases = GATEWAY_CASES.filter(({ name }) => wanted.test(name));
  if (cases.length === 0) throw new Error(`no case matches ${wanted}`);
  const [taper, upstream] = [await startTaper(newFolder()), await startUpstream()];
  const rows = [];
  for (const one of cases) {
    const gateway = await startGateway(taper, upstream);
    const result = await measure(gateway, upstream, one).catch((error) => {
      console.error(`${one.name}: ${error.message}`);
      process.exitCode = 1;
    });
    console.error(`${one.name}: ${describe(result)}`);
    rows.push([one.name, [result]]);
    await gateway.stop();
  }
  table(
    ["Case", "At once", "Longest stall (and processor time)", "Resident at the peak"],
    rows.map(([name, [result]]) => [
      name,
      result?.count,
      describe(result),
      result && `${whole(result.peakMb)} MB`,
    ]),
  );
  stallTargets(rows);
  upstream.stop();
  await taper.stop();
}
