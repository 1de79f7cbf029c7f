// The gateway while a real Taper comes and goes, and while it stops itself.

import { once } from "node:events";
import { createServer, request } from "node:http";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { ok } from "../support/api.js";
import { gatewaysOn } from "../support/gateway.js";
import { freePort } from "../support/processes.js";
import { fetchOnce, RUNTIMES, sharedTaper } from "../support/runtimes.js";
import { serving } from "../support/serving.js";

const taper = sharedTaper("Node", { revocationLag: "100ms", maxStaleness: "1h" });
let ada;
beforeAll(async () => {
  ada = await taper.child(await taper.user("acme/ada"));
});

/** Stands before Taper. `loses` says which questions reach Taper and get no answer. */
async function frontDoor() {
  const port = await freePort();
  const door = { url: `http://127.0.0.1:${port}`, asked: [], loses: () => false };
  const server = createServer(async (incoming, response) => {
    const body = Buffer.concat(await incoming.toArray().catch(() => []));
    const { method, headers } = incoming;
    request(taper.url + incoming.url, { method, headers, agent: false }, (answer) => {
      door.asked.push(incoming.url);
      if (door.loses(String(body))) return answer.resume() && response.destroy();
      answer.pipe(response.writeHead(answer.statusCode, { ...answer.headers, connection: "close" }));
    })
      .on("error", () => response.destroy())
      .end(body);
  });
  door.open = () => once(server.listen(port, "127.0.0.1"), "listening");
  door.shut = () => server.close().closeAllConnections();
  onTestFinished(door.shut);
  await door.open();
  return door;
}

const refusalsIn = async (gateway) =>
  (await gateway.log()).filter(({ event }) => event === "refused").map(({ what, label }) => [what, label]);

describe.each(RUNTIMES)("while Taper is away, on %s", (runtime) => {
  const start = gatewaysOn(runtime);

  test("streams go on, and the one that was revoked meanwhile is cut when it is back", async () => {
    const [door, streams] = [await frontDoor(), []];
    const url = await serving((_, response) => streams.push(response) && response.write("first\n"));
    const gateway = await start(door, [{ name: "acme/api", url }]);
    const [kept, revoked] = [await taper.child(ada), await taper.child(ada, { label: "revoked" })];
    const text = (await fetchOnce(gateway.urlOf("acme/api"), { headers: kept })).text();
    (await fetchOnce(gateway.urlOf("acme/api"), { headers: revoked })).text().catch(() => {});
    Object.assign(door, { loses: () => true, asked: [] });
    await expect.poll(() => door.asked.length).toBeGreaterThan(runtime === "Node" ? 0 : 1);
    await ok(taper.post("/logout", revoked), 204);
    expect(await refusalsIn(gateway)).toEqual([]);
    door.loses = () => false;
    await expect.poll(() => refusalsIn(gateway)).toEqual([["revoked_token", "revoked"]]);
    streams[0].end("last\n");
    expect(await text).toBe("first\nlast\n");
    expect(new Set(door.asked)).toEqual(new Set(["/guard/batch"]));
  });

  test("a new request waits, but a question that may have spent a use is not repeated", async () => {
    const door = await frontDoor();
    const gateway = await start(door, [
      { name: "acme/api", url: await serving((_, response) => response.end()) },
    ]);
    const headers = await taper.child(ada, { usageLimit: 5, limitAllow: ["read:acme"] });
    const send = async () => (await fetchOnce(gateway.urlOf("acme/api"), { headers })).status;
    door.loses = () => door.asked.length < 3;
    expect(await send()).toBe(200);
    door.loses = (body) => body.includes('"method"');
    expect(await send()).toBe(503);
    expect((await ok(taper.get("/whoami", headers))).usageLeft).toBe(3);
  });
});

describe("on Node", () => {
  const start = gatewaysOn("Node");

  test("a question that would spend a use is repeated if its connection was refused", async () => {
    const door = await frontDoor();
    const gateway = await start(door, [
      { name: "acme/api", url: await serving((_, response) => response.end()) },
    ]);
    const token = await taper.child(ada, { usageLimit: 5 });
    const headers = { ...token, "content-type": "application/x-www-form-urlencoded" };
    const sending = request(gateway.urlOf("acme/api"), { method: "POST", headers, agent: false });
    const answered = once(sending, "response");
    sending.write("a=");
    await expect.poll(() => door.asked).toContain("/guard/batch");
    door.shut();
    sending.end("1");
    await new Promise((resolve) => setTimeout(resolve, 150));
    await door.open();
    expect((await answered)[0].resume().statusCode).toBe(200);
    expect((await ok(taper.get("/whoami", token))).usageLeft).toBe(4);
  });

  test.each([
    ["wait", 0, 503],
    ["leave", 3_600_000, undefined],
  ])("a stop logs all that reached the upstream, if its callers %s", async (_, drainMs, status) => {
    let reached = 0;
    const gateway = await start(taper, [{ name: "acme/api", url: await serving(() => reached++) }], {
      drainMs,
    });
    const requests = Array.from({ length: 100 }, () =>
      request(gateway.urlOf("acme/api"), { headers: ada, agent: false })
        .on("error", () => {})
        .end(),
    );
    await expect.poll(() => reached).toBe(100);
    const closing = gateway.close();
    if (!status) for (const one of requests) one.destroy();
    await closing;
    const sent = (await gateway.log()).filter(({ event }) => event === "allowed");
    expect(sent).toHaveLength(100);
    if (status) expect(new Set(sent.map((line) => line.status))).toEqual(new Set([status]));
  });
});
