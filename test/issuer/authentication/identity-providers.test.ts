// Where a provider's keys come from, and what happens when they change or cannot be had.

import { SignJWT } from "jose";
import { afterAll, beforeEach, describe, expect, onTestFinished, test, vi } from "vitest";
import { DOWNLOAD_TIMEOUT_MS, downloadKeySet } from "../../../src/issuer/authentication/identity/download.js";
import { keySourceOf } from "../../../src/issuer/authentication/identity/key-cache.js";
import { readIdentityProviders } from "../../../src/settings/identity-providers.js";
import { explain } from "../../../src/support/errors.js";
import { asAdmin, ok, refused } from "../../support/api.js";
import { AUDIENCE, GITHUB, newSigningKey, startIdentityProvider } from "../../support/identity-provider.js";
import { ownTaper, RUNTIMES, sharedTaper, startWorker } from "../../support/runtimes.js";

const realTimeout = setTimeout;
const DISCOVERY = "/.well-known/openid-configuration";
const [first, second] = [newSigningKey(), newSigningKey()];
const platform = await startIdentityProvider();
afterAll(platform.close);

const workload = {
  organization: "acme",
  name: "ci",
  provider: "ci",
  claims: { repository_id: "7421" },
  accessRule: {},
};
const settingsFor = (more) => ({
  store: "none",
  identityProviders: [{ name: "ci", issuer: platform.issuer, audience: AUDIENCE, ...more }],
  workloads: [workload],
});
const send = (taper, identityToken) => taper.post("/workloads/acme/ci/login", {}, { identityToken });
const signed = (taper, { privateKey }, header) =>
  new SignJWT({ ...GITHUB, iss: platform.issuer, aud: AUDIENCE, exp: taper.now() / 1000 + 60 })
    .setProtectedHeader({ alg: "RS256", ...header })
    .sign(privateKey);

const NEVER_DUE = 1000;

/** Stretches the time that a download may take, so that none runs out of it on a slow machine. */
function stretchDeadline(taper, factor) {
  if (taper.stretchTimers) return taper.stretchTimers(factor);
  const timers = vi.spyOn(globalThis, "setTimeout");
  timers.mockImplementation((run, ms, ...rest) =>
    realTimeout(run, ms === DOWNLOAD_TIMEOUT_MS ? ms * factor : ms, ...rest),
  );
  onTestFinished(() => timers.mockRestore());
}

describe.each(RUNTIMES)("a provider's keys on %s", (runtime) => {
  const taper = sharedTaper(runtime, settingsFor());
  const login = async () => send(taper, await platform.issue(GITHUB, taper.now()));
  const downloads = () => platform.fetched.filter((path) => path === DISCOVERY).length;
  let stderr;
  const warned = (cause) => expect.poll(() => taper.log() + stderr.mock.calls.join()).toMatch(cause);
  beforeEach(async () => {
    stderr = vi.spyOn(process.stderr, "write").mockReturnValue(true);
    onTestFinished(() => stderr.mockRestore());
    Object.assign(platform, { fault: undefined, fetched: [] }).publish(first);
    await taper.advance(86_400);
    await stretchDeadline(taper, NEVER_DUE);
  });

  test("logins share one download, and unknown keys cause one more for each cooldown", async () => {
    const token = await platform.issue(GITHUB, taper.now());
    await Promise.all(Array.from({ length: 10 }, () => ok(send(taper, token))));
    expect(platform.fetched).toEqual([DISCOVERY, "/jwks"]);
    for (const expected of [1, 2]) {
      const elsewhere = { jku: `${platform.issuer}/named-by-the-token`, jwk: second.published };
      const tokens = await Promise.all(
        [..."abcdef"].map((kid) => signed(taper, second, { kid, ...elsewhere })),
      );
      await Promise.all(tokens.map((unknown) => refused(send(taper, unknown), 401, "did not sign")));
      expect(platform.fetched).toEqual(Array(expected).fill([DISCOVERY, "/jwks"]).flat());
      await taper.advance(10);
    }
  });

  test("a new key is taken up at once, and a withdrawn one is dropped in ten minutes", async () => {
    await ok(login());
    await taper.advance(10);
    platform.publish(second, first);
    await ok(login());
    await ok(send(taper, await signed(taper, first, {})));
    platform.publish(second);
    const byFirst = async () => send(taper, await signed(taper, first, { kid: first.secret.kid }));
    await taper.advance(599);
    await ok(byFirst());
    await taper.advance(1);
    await refused(byFirst(), 401);
    expect(downloads()).toBe(3);
  });

  test("in an outage the last good keys serve for six hours, and then it is a 503", async () => {
    await ok(login());
    platform.fault = (request) => request.socket.destroy();
    await taper.advance(6 * 3600 - 1);
    for (let i = 0; i < 3; i++) await ok(login());
    await refused(send(taper, await signed(taper, second, { kid: "new" })), 503);
    await warned("identityProviders: ci: cannot read");
    await taper.advance(1);
    const { headers, text } = await refused(login(), 503, "keys cannot be fetched");
    expect([headers.get("retry-after"), text.includes("127.0.0.1"), downloads()]).toEqual(["10", false, 2]);
    platform.fault = undefined;
    await taper.advance(10);
    await ok(login());
  });

  test.each([
    ["is a redirect", (response) => response.writeHead(302, { location: "/moved" }).end()],
    ["answered 500", (response) => response.writeHead(500).end()],
    ["not valid JSON", (response) => response.end("<html>")],
    ["larger than 256 KiB", (response) => response.write(" ".repeat(300_000))],
    [
      "another issuer",
      (response) => response.end(JSON.stringify({ issuer: "x", jwks_uri: `${platform.issuer}/jwks` })),
    ],
  ])("the log says '%s', and nothing more is fetched", async (cause, answer) => {
    platform.fault = (_, response) => answer(response);
    const token = await platform.issue(GITHUB, taper.now());
    await Promise.all([1, 2].map(() => refused(send(taper, token), 503)));
    expect(platform.fetched).toEqual([DISCOVERY]);
    await warned(cause);
  });

  test("a reply that never ends is given up", async () => {
    await stretchDeadline(taper, 0.05);
    platform.fault = (_, response) => response.write("{");
    const token = await platform.issue(GITHUB, taper.now());
    await Promise.all([1, 2].map(() => refused(send(taper, token), 503)));
    await warned("no whole answer came in 5 s");
  });
});

test.each(["/workloads/acme/ci", "/apikeys/acme/ci"])(
  "a login gets nothing if %s is deleted while it waits for keys",
  async (path) => {
    const taper = await ownTaper("Node", {
      identityProviders: settingsFor({ jwksUri: `${platform.issuer}/jwks` }).identityProviders,
    });
    stretchDeadline(taper, NEVER_DUE);
    await ok(taper.put("/workloads/acme/ci", asAdmin, workload), 201);
    const key = await taper.key("acme/ci");
    const fetched = new Promise((resolve) => {
      platform.fault = (request, response) => (request.url === "/jwks" ? resolve(response) : response.end());
    });
    const login = taper.post("/workloads/acme/ci/login", key, {
      identityToken: await signed(taper, first, {}),
    });
    const response = await fetched;
    await ok(taper.delete(path, asAdmin), 204);
    response.end(JSON.stringify({ keys: [first.published] }));
    await refused(login, 401, "revoked");
  },
);

test.each(RUNTIMES)("inline keys of each family verify on %s", async (runtime) => {
  const keys = {
    PS256: first,
    ES256: newSigningKey("ec", { namedCurve: "P-256" }),
    EdDSA: newSigningKey("ed25519", {}),
  };
  const taper = await ownTaper(
    runtime,
    settingsFor({ jwks: { keys: Object.values(keys).map((key) => key.published) } }),
  );
  platform.fetched = [];
  for (const [alg, key] of Object.entries(keys)) await ok(send(taper, await signed(taper, key, { alg })));
  await refused(send(taper, await signed(taper, second, {})), 401);
  expect(platform.fetched).toEqual([]);
});

describe("with the network played by the test", () => {
  const issuer = "https://cluster.example";
  const provider = { name: "k8s", issuer, audience: "taper", tokenFile: "token" };
  const answering = (jwks_uri) =>
    vi.fn(async () => ({ status: 200, body: [Buffer.from(JSON.stringify({ issuer, jwks_uri, keys: [] }))] }));

  test.each([
    [`${issuer}/keys`, "token"],
    [`${issuer}:6443/keys`, undefined],
    ["https://keys.example/", undefined],
  ])("when discovery names %s, the tokenFile for it is %s", async (uri, tokenFile) => {
    const get = answering(uri);
    await downloadKeySet(get, provider);
    expect(get.mock.calls.map(([url, options]) => [url.href, options.tokenFile])).toEqual([
      [issuer + DISCOVERY, "token"],
      [uri, tokenFile],
    ]);
  });

  test.each(["http://keys.example/", "http://127.0.0.1/", "https://localhost/", "file:///keys"])(
    "discovery cannot lead to %s",
    async (uri) => {
      const get = answering(uri);
      expect(await downloadKeySet(get, provider).catch(explain)).toContain("jwks_uri");
      expect(get).toHaveBeenCalledOnce();
    },
  );

  test("a download that never ends, as in a cancelled request on Workers, holds up no other for long", async () => {
    vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "Date"] });
    onTestFinished(() => vi.useRealTimers());
    const get = answering(`${issuer}/keys`).mockReturnValueOnce(new Promise(() => {}));
    const source = await keySourceOf(provider, get, { now: () => Date.now() }, console);
    void source.current(console);
    const waiting = source.current(console).catch(({ status }) => status);
    await vi.advanceTimersByTimeAsync(5000);
    expect(await waiting).toBe(503);
    await vi.advanceTimersByTimeAsync(5000);
    expect(await source.current(console)).toBeTypeOf("function");
  });
});

describe("the settings", () => {
  const good = { name: "ci", issuer: "https://ci.example", audience: "taper" };

  test.each([
    [{ issuer: "http://ci.example" }, "ci: issuer: must be an https URL"],
    [{ issuer: "http://127.0.0.1.example" }, "https URL"],
    [{ jwksUri: "https://user:secret@ci.example" }, "jwksUri: must be"],
    [{ audience: undefined }, "audience: is missing"],
    [{ jwks_uri: "https://ci.example" }, "did you mean jwksUri"],
    [{ jwks: { keys: [first.secret] } }, "secret key"],
    [{ jwks: { keys: [{ kty: "oct", k: "AA" }] } }, "secret key"],
    [{ jwks: { keys: [] } }, "no keys"],
    [{ jwks: { keys: [first.published] }, jwksUri: "https://ci.example" }, "nothing is fetched"],
  ])("a provider is refused: %#", (more, cause) => {
    expect(() => readIdentityProviders(JSON.stringify([{ ...good, ...more }]))).toThrow(cause);
  });

  test("a start fails on what could never work", async () => {
    const start = (more) => ownTaper("Node", { ...settingsFor(), ...more });
    await expect(start({ identityProviders: [good, good] })).rejects.toThrow("twice");
    await expect(start({ workloads: [workload, { ...workload, name: "CI" }] })).rejects.toThrow("twice");
    await expect(start({ identityProviders: undefined })).rejects.toThrow("workloads: acme/ci: provider");
    await expect(start(settingsFor({ tokenFile: "no-such-file" }))).rejects.toThrow("ci: tokenFile: ENOENT");
    await expect(ownTaper("Node", { workloads: [workload] })).rejects.toThrow("only with store=none");
    const worker = await startWorker(settingsFor({ caFile: "ca.crt" }));
    onTestFinished(worker.close);
    expect((await (await fetch(`${worker.url}/healthz`)).json()).detail).toContain(
      "identityProviders is wrong",
    );
  });
});
