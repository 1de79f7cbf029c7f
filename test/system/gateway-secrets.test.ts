// `taper gateway` as a process, with secrets from real commands and from files that change.

import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, readFileSync, renameSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { writeFile } from "node:fs/promises";
import { createServer } from "node:https";
import { join } from "node:path";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { rereaderOf, runnerOf } from "../../src/runtime/node/gateway/secret-sources.js";
import { bearer } from "../support/api.js";
import { listening, taperCommand } from "../support/processes.js";
import { sharedTaper } from "../support/runtimes.js";
import { scratch } from "../support/scratch.js";
import { serving } from "../support/serving.js";

const taper = sharedTaper("Node");
let token;
beforeAll(async () => {
  token = await taper.token(await taper.user("acme/ada"));
});

/** Its upstreams answer with the status that the path names. `streams` has the open replies to /events. */
async function gatewayIn(cwd, upstreams) {
  const [seen, streams] = [[], []];
  const url = await serving((request, response) => {
    seen.push(request.headers.authorization.replace("Bearer ", ""));
    if (request.url !== "/events") return response.writeHead(Number(request.url.slice(1))).end();
    streams.push(response);
    response.flushHeaders();
  });
  const usual = { url, subjects: "acme/*", ceiling: { allow: "all:*" } };
  const file = { upstreams: upstreams.map((upstream) => ({ ...usual, ...upstream })) };
  writeFileSync(join(cwd, "gateway.json"), JSON.stringify(file));
  const flags = ["--url", taper.url, "--port", "0"];
  const running = taperCommand(["gateway", join(cwd, "gateway.json"), ...flags], { cwd: scratch() });
  onTestFinished(running.killGroup);
  const gateway = await listening(running);
  const get = (path) => fetch(`${gateway.url}/upstreams/acme/${path}`, { headers: bearer(token) });
  const sentTo = (name) => get(`${name}/200`).then(({ ok, status }) => (ok ? seen.at(-1) : status));
  return { gateway, streams, get, sentTo };
}

/** A process that has ended stays a zombie until its new parent notices. */
function isRunning(pid) {
  try {
    return !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, "utf8"));
  } catch {
    return false;
  }
}

const pidIn = (cwd) => readFileSync(join(cwd, "pid"), "utf8").trim();
const SLEEPER = ["sh", "-c", "sleep 600 & echo $! > pid; wait"];

test("it follows Kubernetes' swap of a link, and an open stream masks every secret across a SIGHUP", async () => {
  const cwd = scratch();
  function mount(secret) {
    mkdirSync(join(cwd, `..${secret}`));
    writeFileSync(join(cwd, `..${secret}`, "key"), secret);
    symlinkSync(`..${secret}`, join(cwd, "..data_tmp"));
    renameSync(join(cwd, "..data_tmp"), join(cwd, "..data"));
  }
  mount("secret-one");
  symlinkSync("..data/key", join(cwd, "key"));
  const { gateway, streams, get, sentTo } = await gatewayIn(cwd, [{ name: "acme/api", secretFile: "key" }]);
  const stream = await get("api/events");
  mount("secret-two");
  rmSync(join(cwd, "..secret-one"), { recursive: true });
  await expect.poll(() => sentTo("api"), { interval: 200 }).toBe("secret-two");
  mount("secret-new");
  gateway.process.kill("SIGHUP");
  await gateway.sees(/reloaded/);
  expect(await sentTo("api")).toBe("secret-new");
  streams[0].end("secret-one secret-two secret-new secret-not");
  expect(await stream.text()).toBe("********** ********** ********** secret-not");
});

test("a secret from a pipe is read once, and start-up warns of a slip in it", async () => {
  const cwd = scratch();
  execFileSync("mkfifo", [join(cwd, "pipe")]);
  const writing = writeFile(join(cwd, "pipe"), "KEY=the-piped-secret\n");
  const { gateway, sentTo } = await gatewayIn(cwd, [{ name: "acme/api", secretFile: "pipe" }]);
  await writing;
  expect([await sentTo("api"), rereaderOf(join(cwd, "pipe"))]).toEqual(["KEY=the-piped-secret", undefined]);
  expect(gateway.output.stderr).toContain("warning: acme/api: secretFile: the secret starts with NAME=");
  expect(gateway.output.stderr).not.toContain("piped");
});

test("a command runs in the file's folder with no shell, again after a 401, and holds up no other upstream", async () => {
  const cwd = scratch();
  const script = '#!/bin/sh\necho run >> runs\necho "$1-$(grep -c . runs)"\n';
  writeFileSync(join(cwd, "print-key"), script, { mode: 0o700 });
  const { gateway, get, sentTo } = await gatewayIn(cwd, [
    { name: "acme/api", secretCommand: ["./print-key", "key; $HOME *"] },
    { name: "acme/slow", secretCommand: SLEEPER },
    {
      name: "acme/failing",
      secretCommand: ["sh", "-c", "echo half-a-secret; echo half-a-secret >&2; exit 3"],
    },
  ]);
  const slow = sentTo("slow").catch(() => {});
  await expect.poll(() => pidIn(cwd)).toMatch(/^\d+$/);
  expect(await Promise.all([sentTo("api"), sentTo("api")])).toEqual(["key; $HOME *-1", "key; $HOME *-1"]);
  expect((await get("api/401")).status).toBe(401);
  await gateway.sees(/the upstream acme\/api answered 401 to the secret from secretCommand/);
  expect(await sentTo("api")).toBe("key; $HOME *-2");
  expect(await sentTo("failing")).toBe(502);
  await gateway.sees(/acme\/failing.*\(secretCommand: it ended with status 3/);

  gateway.process.kill("SIGTERM");
  const [{ stdout, stderr }] = await Promise.all([gateway.ended, slow]);
  expect(stdout + stderr).not.toMatch(/half-a-secret|HOME/);
  await expect.poll(() => isRunning(pidIn(cwd))).toBe(false);
});

test("a command is ended with its children, its output is bounded, and a daemon that it leaves is not waited for", async () => {
  const cwd = scratch();
  const stop = new AbortController();
  onTestFinished(() => stop.abort());
  const run = (words) => runnerOf(words, cwd)(stop.signal).then(String, ({ message }) => message);
  expect(await run(["./a-misplaced-secret"])).toBe("its program cannot be started (ENOENT)");
  expect(await run(["yes"])).toBe("it printed more than 64 KiB");
  expect(await run(["sh", "-c", "sleep 600 & echo $! > pid; printf the-secret"])).toBe("the-secret");
  process.kill(Number(pidIn(cwd)));
  rmSync(join(cwd, "pid"));

  const sleeping = run(SLEEPER);
  await expect.poll(() => pidIn(cwd)).toMatch(/^\d+$/);
  stop.abort();
  expect(await sleeping).toContain("SIGKILL");
  await expect.poll(() => isRunning(pidIn(cwd))).toBe(false);
});

test("a token endpoint on the upstream's host is trusted by caFile, and the client's secret is read for each fetch", async () => {
  const cwd = scratch();
  const args = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=api -keyout key -out cert
    -addext subjectAltName=IP:127.0.0.1`;
  execFileSync("openssl", args.split(/\s+/), { cwd, stdio: "ignore" });
  const [cert, key] = ["cert", "key"].map((file) => readFileSync(join(cwd, file)));
  const server = createServer({ cert, key }, ({ headers }, response) =>
    response.end(JSON.stringify({ access_token: `for ${atob(headers.authorization.slice(6))}` })),
  );
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  const clientCredentials = { tokenUrl: `https://127.0.0.1:${server.address().port}`, clientId: "bot" };
  writeFileSync(join(cwd, "secret"), "secret-one");
  const { gateway, sentTo } = await gatewayIn(cwd, [
    { name: "acme/api", secretFile: "secret", clientCredentials, caFile: "cert" },
    { name: "acme/untrusted", secretFile: "secret", clientCredentials },
  ]);
  writeFileSync(join(cwd, "secret"), "secret-two");
  expect([await sentTo("api"), await sentTo("untrusted")]).toEqual(["for bot:secret-two", 502]);
  await gateway.sees(/self.signed/);
});
