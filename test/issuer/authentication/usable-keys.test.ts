import { SignJWT } from "jose";
import { expect, onTestFinished, test, vi } from "vitest";
import { keySourceOf } from "../../../src/issuer/authentication/identity/key-cache.js";
import { ok, refused } from "../../support/api.js";
import { newSigningKey } from "../../support/identity-provider.js";
import { ownTaper, RUNTIMES } from "../../support/runtimes.js";

const { published, privateKey } = newSigningKey("ec", { namedCurve: "P-256" });
const provider = { name: "spire", issuer: "https://spire.example", audience: "taper" };
const SKIPPED = [
  [{ ...published, kid: "x509", use: "x509-svid" }, "its use is 'x509-svid'"],
  [{ ...published, kid: "ops", key_ops: ["deriveKey"] }, "its key_ops lack verify"],
  [{ ...published, kid: "alg", alg: "RS256" }, "its alg is 'RS256', not ES256"],
  [{ ...published, kid: "curve", crv: "secp256k1" }, "Taper does not verify with keys of type 'secp256k1'"],
  [{ ...published, kid: "broken", x: "AA" }, "it is malformed"],
  [
    { ...newSigningKey("rsa", { modulusLength: 1024 }).published, kid: "short" },
    "it has fewer than 2048 bits",
  ],
];

test.each(RUNTIMES)("on %s a jwt-svid key verifies, and each skipped key is logged", async (runtime) => {
  const stderr = vi.spyOn(process.stderr, "write").mockReturnValue(true);
  onTestFinished(() => stderr.mockRestore());
  const keys = [{ ...published, kid: "svid", use: "jwt-svid" }, ...SKIPPED.map(([key]) => key)];
  const taper = await ownTaper(runtime, {
    store: "none",
    identityProviders: [{ ...provider, jwks: { keys } }],
    workloads: [{ organization: "acme", name: "w", provider: "spire", claims: { sub: "w" }, accessRule: {} }],
  });
  const login = async (kid) => {
    const claims = new SignJWT({ iss: provider.issuer, aud: "taper", sub: "w", exp: 4e9 });
    const identityToken = await claims.setProtectedHeader({ alg: "ES256", kid }).sign(privateKey);
    return taper.post("/workloads/acme/w/login", {}, { identityToken });
  };
  await ok(login("svid"));
  for (const [{ kid }, reason] of SKIPPED) {
    await refused(login(kid), 401);
    await expect
      .poll(() => taper.log() + stderr.mock.calls.join())
      .toContain(`spire: the key '${kid}' is skipped: ${reason}`);
  }
});

test("a downloaded key that is skipped is logged once, and so is having none left", async () => {
  const body = [Buffer.from(JSON.stringify({ keys: [{ ...published, kid: undefined, use: "enc" }] }))];
  const get = vi.fn(async () => ({ status: 200, body }));
  const observer = { warn: vi.fn() };
  let now = 0;
  const source = await keySourceOf(
    { ...provider, jwksUri: provider.issuer },
    get,
    { now: () => now },
    observer,
  );
  for (now of [0, 3_600_000]) await source.current(observer);
  expect(get).toHaveBeenCalledTimes(2);
  expect(observer.warn.mock.calls.flat()).toEqual([
    expect.stringContaining("the key number 1 is skipped: its use is 'enc'"),
    expect.stringContaining("no key that can verify"),
  ]);
});
