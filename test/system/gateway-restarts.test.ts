// `taper gateway` and `taper serve` as processes that stop and start, in this version and the one before /guard/batch.

import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { request } from "node:http";
import { join } from "node:path";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { apiOf, asAdmin, ok, SETTINGS } from "../support/api.js";
import { environmentOf, eventually, freePort, listening } from "../support/processes.js";
import { buildRelease, current } from "../support/release.js";
import { fetchOnce } from "../support/runtimes.js";
import { scratch } from "../support/scratch.js";
import { serving } from "../support/serving.js";

const builds = { current };
beforeAll(async () => {
  builds.older = await buildRelease("88bae91");
});

async function start(build, args, options) {
  const running = builds[build].command(args, options);
  onTestFinished(running.killGroup);
  return listening(running);
}

/** Gives a function that starts either build, always on the same port and store. */
async function taperPlace() {
  const options = { cwd: scratch(), env: environmentOf({ ...SETTINGS, port: await freePort() }) };
  return async (build) => {
    const running = await start(build, ["serve"], options);
    return { ...running, ...(await apiOf(running.url, fetchOnce)) };
  };
}

/** Its upstream answers /events with a stream, and /slow not at all. It keeps both in `held`. */
async function gatewayFor(taper, build, ...flags) {
  const [cwd, held] = [scratch(), []];
  const url = await serving(({ url }, response) => {
    if (url === "/") return response.end("quick");
    held.push(response);
    if (url === "/events") response.flushHeaders();
  });
  const upstream = { name: "acme/api", url, subjects: "*/*", ceiling: { allow: "all:*" } };
  writeFileSync(join(cwd, "gateway.json"), JSON.stringify({ upstreams: [upstream] }));
  const running = await start(
    build,
    ["gateway", "gateway.json", "--url", taper.url, "--port", "0", ...flags],
    { cwd },
  );
  const lines = () =>
    running.output.stdout
      .split("\n")
      .slice(0, -1)
      .map((line) => JSON.parse(line));
  return {
    ...running,
    held,
    lines,
    refusals: () =>
      lines()
        .filter(({ event }) => event === "refused")
        .map(({ what }) => what),
    /** Resolves at the head of the reply. */
    async get(path, headers) {
      const sent = request(`${running.url}/upstreams/acme/api${path}`, { headers, agent: false }).end();
      const [response] = await once(sent, "response");
      const text = response.toArray().then(
        (chunks) => chunks.join(""),
        () => "cut off",
      );
      return { status: response.statusCode, text };
    },
  };
}

async function tokensOf(taper, count) {
  const parent = await taper.child(asAdmin);
  return Promise.all(Array.from({ length: count }, () => taper.child(parent)));
}

describe.each(["current", "older"])("Taper restarts as the %s version", (build) => {
  test("50 streams go on, and a revocation then cuts its stream alone", async () => {
    const serve = await taperPlace();
    const before = await serve("current");
    const gateway = await gatewayFor(before, "current");
    const [unseen, ...tokens] = await tokensOf(before, 51);
    const streams = await Promise.all(tokens.map((token) => gateway.get("/events", token)));
    await before.stop();
    await gateway.sees(/no verdict/);
    const after = await serve(build);
    await ok(after.post("/logout", tokens[0]), 204);
    expect(await streams[0].text).toBe("cut off");
    expect(await (await gateway.get("/", unseen)).text).toBe("quick");
    for (const response of gateway.held) response.end("whole");
    expect(await Promise.all(streams.slice(1).map(({ text }) => text))).toEqual(Array(49).fill("whole"));
    await eventually(gateway.refusals).toEqual(["revoked_token"]);
  });
});

test.each([
  ["current", "older"],
  ["older", "current"],
])("the %s gateway cuts streams on the %s Taper's word", async (gatewayBuild, taperBuild) => {
  const taper = await (await taperPlace())(taperBuild);
  const gateway = await gatewayFor(taper, gatewayBuild);
  const tokens = await tokensOf(taper, 2);
  const [revoked, last] = await Promise.all(tokens.map((token) => gateway.get("/events", token)));
  await ok(taper.post("/logout", tokens[0]), 204);
  expect(await revoked.text).toBe("cut off");
  await eventually(gateway.refusals).toEqual(["revoked_token"]);
  expect((await taper.stop()).stdout).not.toContain("unknown_route");
  expect(await last.text).toBe("cut off");
  await eventually(gateway.refusals).toEqual(["revoked_token", "unavailable"]);
});

test("SIGTERM lets requests finish for --drain-timeout, and logs every one that reached the upstream", async () => {
  const taper = await (await taperPlace())("current");
  const [token] = await tokensOf(taper, 1);
  for (const [timeout, status] of [
    ["0", 503],
    ["1h", 200],
  ]) {
    const gateway = await gatewayFor(taper, "current", "--drain-timeout", timeout);
    const replies = Promise.allSettled(Array.from({ length: 20 }, () => gateway.get("/slow", token)));
    await eventually(() => gateway.held.length).toBe(20);
    const ended = gateway.stop();
    if (status === 200) {
      await eventually(() => fetchOnce(`${gateway.url}/healthz`).catch(() => "closed")).toBe("closed");
      for (const response of gateway.held) response.end();
    }
    await replies;
    expect((await ended).code).toBe(0);
    const sent = gateway.lines().filter(({ event }) => event === "allowed");
    expect(sent.map((line) => line.status)).toEqual(Array(20).fill(status));
  }
});

test.each(["soon", "2d"])("--drain-timeout %s stops start-up", async (timeout) => {
  const { code, stderr } = await current.command(["gateway", "gateway.json", "--drain-timeout", timeout])
    .ended;
  expect([code, stderr]).toEqual([1, expect.stringContaining("--drain-timeout: ")]);
});
