import { beforeAll, describe, expect, test } from "vitest";
import { asAdmin, bearer, ok, refused } from "../support/api.js";
import { ownTaper, RUNTIMES, sharedTaper } from "../support/runtimes.js";

const forged = (token) => token.slice(0, -10) + (token.at(-10) === "A" ? "B" : "A") + token.slice(-9);
const YES = { recheckMs: 500, staleMs: 30_000, expiresInMs: expect.any(Number) };

describe.each(RUNTIMES)("POST /guard/batch on %s", (runtime) => {
  const taper = sharedTaper(runtime);
  const ask = async (tokens, more) => (await ok(taper.post("/guard/batch", {}, { tokens, ...more }))).results;
  let ada;
  beforeAll(async () => {
    ada = await taper.child(await taper.user("acme/ada"));
  });

  test("says of each token what /guard says, whatever comes before it", async () => {
    const key = await taper.key("acme/app");
    const [revoked, expired, elsewhere, bound, keyed] = await Promise.all([
      taper.token(ada),
      taper.token(ada, { expiresIn: "1s" }),
      taper.token(ada, { audience: "books" }),
      taper.token({ ...ada, "x-forwarded-for": "192.0.2.1" }, { bindToIp: true }),
      taper.token({ ...ada, ...key }, { expiresIn: "1m" }),
    ]);
    await ok(taper.post("/logout", bearer(revoked)), 204);
    await taper.advance(1);
    const questions = [
      ...[revoked, expired, elsewhere, await taper.token(asAdmin)].map((token) => ({ token })),
      { token: bound, address: "192.0.2.2" },
      { token: bound, address: "192.0.2.1" },
      { token: keyed, apiKey: key["x-api-key"] },
    ];
    const service = { audience: "shop", organizations: ["acme"] };
    const results = await ask(questions, service);
    expect(results.map(({ cause }) => cause)).toEqual([
      ...["revoked_token", "expired_token", "wrong_audience", "denied", "wrong_address"],
      ...[undefined, undefined],
    ]);
    expect(results.at(-1)).toEqual({ ...YES, expiresInMs: 59_000 });
    for (const [at, { token, apiKey, address }] of questions.entries()) {
      const credentials = { ...bearer(token), ...(apiKey && key) };
      const { status, headers, body } = await taper.post("/guard", credentials, {
        identify: true,
        address,
        ...service,
      });
      expect({ ...body, status, cause: headers.get("x-taper-cause") }).toMatchObject(results[at]);
    }
    expect(await ask([questions[3]], { audience: "shop", requireAudience: true })).toMatchObject([
      { cause: "wrong_audience" },
    ]);
  });

  test("spends no use", async () => {
    const token = await taper.token(ada, { usageLimit: 1 });
    expect(await ask([{ token }, { token }])).toEqual([YES, YES]);
    expect(await taper.allows(bearer(token), "GET", "/projects/acme")).toBe(true);
  });

  test("gives one guess at a token or a key, and takes no password", async () => {
    const token = await taper.token(ada);
    expect(await ask([{ token }, { token: forged(token) }, { token }])).toMatchObject([YES, { status: 401 }]);
    expect(await ask([{ token, apiKey: "taper_key_0" }, { token }])).toMatchObject([
      { cause: "bad_api_key" },
    ]);
    const answer = await taper.post("/guard/batch", asAdmin, { tokens: [{ token: asAdmin.authorization }] });
    expect(answer.body.results).toMatchObject([{ cause: "invalid_token" }]);
  });

  test("is bounded by count and by bytes", async () => {
    const token = await taper.token(ada);
    const { batchSize } = await ok(taper.post("/guard", ada, { identify: true }));
    expect(batchSize).toBe(runtime === "Node" ? 256 : 8);
    expect(await ask(Array(256).fill({ token }))).toHaveLength(batchSize);
    const post = (tokens) => taper.post("/guard/batch", {}, { tokens });
    await refused(post(Array(257).fill({ token })), 400, "more than 256");
    await refused(post([{ token: "a".repeat(256 * 1024) }]), 413);
  });
});

test("an address counts only from a trusted proxy, and each refusal is logged under its own token", async () => {
  const taper = await ownTaper("Node", { trustedProxies: "192.0.2.9" });
  const token = await taper.token(asAdmin, { bindToIp: true, label: "bound" });
  const tokens = [{ token, address: "127.0.0.1" }, { token, address: "192.0.2.1" }, { token: forged(token) }];
  const { results } = await ok(taper.post("/guard/batch", {}, { tokens }));
  expect(results).toMatchObject([
    YES,
    { detail: expect.stringContaining("unknown address") },
    { status: 401 },
  ]);
  const refusals = () =>
    taper
      .log()
      .split("\n")
      .filter((line) => line.includes("/guard/batch"))
      .map((line) => JSON.parse(line));
  await expect
    .poll(() => refusals().map(({ what, label }) => [what, label]))
    .toEqual([
      ["wrong_address", "bound"],
      ["invalid_token", undefined],
    ]);
  expect(taper.log()).not.toContain("eyJ");
});

test("an instance that has lost its store passes on only what is left of maxStaleness", async () => {
  // It polls too rarely to catch up during the test.
  const taper = await ownTaper("Node", { revocationLag: "1h", maxStaleness: "1h" });
  const tokens = [{ token: await taper.token(asAdmin) }];
  taper.elapse(3590);
  expect((await ok(taper.post("/guard/batch", {}, { tokens }))).results).toMatchObject([{ staleMs: 10_000 }]);
  taper.elapse(11);
  await refused(taper.post("/guard/batch", {}, { tokens }), 503, "stale");
});
