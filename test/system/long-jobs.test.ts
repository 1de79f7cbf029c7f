// `taper run --renew`. It renews in real time, but the server's clock moves only when told to, so no token
// expires before a test means it to.

import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { request } from "node:http";
import { describe, expect, test } from "vitest";
import { ADMIN_PASSWORD, asAdmin, bearer, ok } from "../support/api.js";
import { identityProviders, identityToken } from "../support/inline-provider.js";
import { eventually, TAPER, taperCommand } from "../support/processes.js";
import { ownTaper, sharedTaper } from "../support/runtimes.js";
import { scratch } from "../support/scratch.js";
import { serving } from "../support/serving.js";

const taper = sharedTaper("Node", { identityProviders, signedAudiences: "reports" });

/** One address for whichever instance `current` gives, if any. `headers` go on each answer. */
const relayTo = (current, headers = () => ({})) =>
  serving((incoming, response) => {
    if (!current()) return response.destroy();
    const { method, url } = incoming;
    const onward = request(
      current().url + url,
      { method, headers: incoming.headers, agent: false },
      (answer) => answer.pipe(response.writeHead(answer.statusCode, { ...answer.headers, ...headers() })),
    );
    incoming.pipe(onward.on("error", () => response.destroy()));
  });

/** Stands in for a server of version 0.1, which has no /token-state. */
const withoutTokenState = () =>
  serving((incoming, response) => {
    const { method, headers } = incoming;
    const path = incoming.url.replace("/token-state", "/no-such-route");
    const relay = (answer) => answer.pipe(response.writeHead(answer.statusCode, answer.headers));
    incoming.pipe(request(taper.url + path, { method, headers, agent: false }, relay));
  });

const BY_PASSWORD = { TAPER_USER: "system/admin", TAPER_PASSWORD: ADMIN_PASSWORD };
const textOf = ({ authorization }) => authorization.replace("Bearer ", "");
const stateOf = async (token) => (await ok(taper.post("/token-state", {}, { token: textOf(token) }))).state;
const revoke = (token) => ok(taper.post("/revoke", asAdmin, { token: textOf(token) }), 204);

/** A job that lasts until its standard input ends. `inner` goes between the run and the job. */
async function job(flags, { server = taper, url = server.url, env, inner = [] } = {}) {
  const script = 'echo "file $TAPER_TOKEN_FILE first $TAPER_TOKEN"; cat';
  const running = taperCommand(
    ["run", "--no-manage", ...flags.split(" "), "--", ...inner, "sh", "-c", script],
    {
      env: {
        TAPER_URL: url,
        TMPDIR: scratch(),
        ...(env ?? { TAPER_TOKEN: await server.token(asAdmin) }),
      },
      input: null,
    },
  );
  const [, file, first] = await running.sees(/file (\S*) first (\S+)\n/);
  const current = () => bearer(readFileSync(file, "utf8"));
  return {
    ...running,
    file,
    current,
    first: bearer(first),
    async renewed() {
      const before = current();
      await eventually(current).not.toEqual(before);
      return current();
    },
    /** Waits for a token that ends `seconds` from now. */
    lasts: (seconds) =>
      eventually(async () => (await server.get("/whoami", current())).body.expiresAtTime).toBe(
        server.in(seconds),
      ),
    /** Stops `taper run` while `meanwhile` runs, as a closed laptop does. */
    async suspended(meanwhile) {
      running.process.kill("SIGSTOP");
      try {
        await meanwhile();
      } finally {
        running.process.kill("SIGCONT");
      }
    },
    finish() {
      running.process.stdin.end();
      return running.ended;
    },
  };
}

test("a nested job outlasts its first token, as narrow as it began", async () => {
  const inner = [
    process.execPath,
    TAPER,
    ..."run --renew --expires-in 3s --deny read:/secret/* --".split(" "),
  ];
  const running = await job("--renew --expires-in 3s --allow read:acme --label nightly", { inner });
  await taper.advance(2);
  await running.lasts(3);
  await taper.advance(2);
  expect(await taper.status(running.first)).toBe(401);
  const last = running.current();
  expect(await ok(taper.get("/whoami", last))).toMatchObject({
    accessRule: { allow: ["read:acme"], deny: ["read:/secret/*"] },
    label: "nightly",
    manage: false,
  });
  expect(await running.finish()).toMatchObject({ code: 0, stderr: "" });
  expect([await taper.status(last), existsSync(running.file)]).toEqual([401, false]);
});

test("a child of an earlier token lives through a renewal, and all end with the job", async () => {
  const running = await job("--renew --expires-in 3s");
  const tokens = [running.first, await taper.child(running.first), await running.renewed()];
  const statuses = () => Promise.all(tokens.map((token) => taper.status(token)));
  expect(await statuses()).toEqual([200, 200, 200]);
  await running.finish();
  expect(await statuses()).toEqual([401, 401, 401]);
});

test("it rides out a restart, in the middle and at the end", async () => {
  const before = await ownTaper("Node");
  let serves = before;
  const running = await job("--renew --expires-in 3s", { server: before, url: await relayTo(() => serves) });
  serves = undefined;
  await running.sees(/cannot be renewed for now/);
  const after = await ownTaper("Node", { store: `sqlite:${before.file}` });
  serves = after;
  await running.sees(/renewed again/);
  const last = running.current();
  expect(await after.status(last)).toBe(200);

  serves = undefined;
  const ended = running.finish();
  await running.sees(/waiting to revoke/);
  serves = after;
  expect((await ended).code).toBe(0);
  expect(await after.status(last)).toBe(401);
});

test("a job that does not renew also waits for a restart at its end", async () => {
  let serves = taper;
  const running = taperCommand(["run", "--", "sh", "-c", 'echo "<$TAPER_TOKEN>"; read -r line'], {
    env: { ...BY_PASSWORD, TAPER_URL: await relayTo(() => serves) },
    input: null,
  });
  await running.sees(/<.+>/);
  const token = bearer(/<(.+)>/.exec(running.output.stdout)[1]);
  serves = undefined;
  running.process.stdin.end("\n");
  await running.sees(/waiting to revoke/);
  expect(await taper.status(token)).toBe(200);
  serves = taper;
  expect((await running.ended).code).toBe(0);
  expect(await taper.status(token)).toBe(401);
});

test("it ends with its parent", async () => {
  const env = { TAPER_TOKEN: await taper.token(asAdmin, { expiresIn: "1m" }) };
  const running = await job("--renew --expires-in 3s", { env });
  await taper.advance(60);
  await running.sees(/cannot be renewed: .*expired/);
  expect(await taper.status(running.current())).toBe(401);
  expect((await running.finish()).code).toBe(0);
});

test("a workload's job outlasts the workload's lifetime, and stays stopped once its token is revoked", async () => {
  const workload = {
    provider: "ci",
    claims: { project: "7" },
    accessRule: { allow: ["all:acme"] },
    lifetime: "1m",
  };
  await ok(taper.put("/workloads/acme/ci", asAdmin, workload), 201);
  const env = { TAPER_WORKLOAD: "acme/ci", TAPER_IDENTITY_TOKEN: await identityToken({ project: "7" }) };
  const running = await job("--renew --expires-in 3s", { env });
  await taper.advance(60);
  await running.lasts(3);
  const { subject, id } = await ok(taper.get("/whoami", running.current()));
  await ok(taper.post("/revoke", asAdmin, { subject, id }), 204);
  await running.sees(/was revoked, so it is not renewed/);
  expect((await running.finish()).code).toBe(0);
});

test("the last token ends at --expires-at", async () => {
  const url = await relayTo(
    () => taper,
    () => ({ date: new Date(taper.now()).toUTCString() }),
  );
  const running = await job(`--renew --expires-in 3s --expires-at ${taper.in(600)}`, { url });
  await running.lasts(3);
  await taper.advance(598);
  await running.lasts(2);
  expect((await running.finish()).code).toBe(0);
});

test("without --renew, or after kill -9, access ends with the token", async () => {
  const [plain, killed] = await Promise.all([job("--expires-in 3s"), job("--renew --expires-in 3s")]);
  await killed.renewed();
  killed.process.kill("SIGKILL");
  await once(killed.process, "exit");
  await taper.advance(3);
  expect([plain.file, await taper.status(plain.first), await taper.status(killed.current())]).toEqual([
    "",
    401,
    401,
  ]);
  await Promise.all([plain.finish(), killed.finish()]);
});

test("a job that uses up its allowance of revocations is still revoked", async () => {
  const server = await ownTaper("Node", { revocationsPerUser: 8 });
  const running = await job("--renew", { server });
  let status;
  do
    status = (await server.post("/revoke", running.first, { token: await server.token(running.first) }))
      .status;
  while (status === 204);
  expect(status).toBe(429);
  expect((await running.finish()).code).toBe(0);
  expect(await server.status(running.first)).toBe(401);
});

describe.each([
  ["this server", () => taper.url],
  ["a server with no /token-state", withoutTokenState],
])("with %s, a revoked job stays revoked", (_, urlOf) => {
  test.each([
    ["sealed", ""],
    ["signed", " --audience reports"],
  ])("when its token is %s, and its other tokens end too", async (_, flag) => {
    const running = await job(`--renew --expires-in 3s${flag}`, { url: await urlOf(), env: BY_PASSWORD });
    const earlier = await running.renewed();
    await running.renewed();
    await revoke(earlier);
    await running.sees(/was revoked, so it is not renewed/);
    await eventually(() => stateOf(running.current())).toBe("revoked");
    await running.finish();
  });

  test("when it was suspended until after its token expired", async () => {
    const running = await job("--renew --expires-in 3s", { url: await urlOf(), env: BY_PASSWORD });
    await running.suspended(async () => {
      await revoke(running.current());
      await taper.advance(60);
    });
    await running.sees(/was revoked, so it is not renewed/);
    expect(await taper.status(running.current())).toBe(401);
    await running.finish();
  });
});

test("a suspended job is renewed only while the server would still know of a revocation", async () => {
  const running = await job("--renew --expires-in 3s", { env: BY_PASSWORD });
  await running.suspended(() => taper.advance(60));
  await running.lasts(3);
  await running.suspended(() => taper.advance(3600));
  await running.sees(/cannot tell whether the command's token was revoked/);
  expect(await taper.status(running.current())).toBe(401);
  await running.finish();
});

test("with an identity token that expires, a job lasts for the workload's lifetime", async () => {
  const workload = {
    provider: "ci",
    claims: { project: "8" },
    accessRule: { allow: ["all:acme"] },
    lifetime: "20m",
  };
  await ok(taper.put("/workloads/acme/gitlab", asAdmin, workload), 201);
  const identity = await identityToken({ project: "8", exp: taper.now() / 1000 + 300 });
  const env = { TAPER_WORKLOAD: "acme/gitlab", TAPER_IDENTITY_TOKEN: identity };
  const running = await job("--renew --expires-in 3s --allow read:acme", { env });
  await taper.advance(1190);
  expect((await taper.post("/workloads/acme/gitlab/login", {}, { identityToken: identity })).status).toBe(
    401,
  );
  await running.lasts(3);
  expect((await ok(taper.get("/whoami", running.current()))).accessRule.allow).toEqual(["read:acme"]);
  await taper.advance(10);
  await running.sees(/cannot be renewed/);
  expect(await taper.status(running.current())).toBe(401);
  await running.finish();
});

test("on GitHub Actions each token is masked before the job can see it", async () => {
  const running = await job("--renew --expires-in 3s", { env: { ...BY_PASSWORD, GITHUB_ACTIONS: "true" } });
  const tokens = [running.first, await running.renewed()];
  const { stderr } = await running.finish();
  expect(stderr.split("\n")).toEqual(
    expect.arrayContaining(tokens.map((token) => `::add-mask::${textOf(token)}`)),
  );
});
