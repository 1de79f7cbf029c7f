import { beforeAll, onTestFinished, test, vi } from "vitest";
import { TaperError } from "../../../src/support/errors.js";
import { asAdmin, ok, refused } from "../../support/api.js";
import { identityProviders, identityToken } from "../../support/inline-provider.js";
import { sharedTaper } from "../../support/runtimes.js";

const taper = sharedTaper("Node", { identityProviders });
beforeAll(() =>
  ok(
    taper.put("/workloads/acme/job", asAdmin, { provider: "ci", claims: { sub: "job" }, accessRule: {} }),
    201,
  ),
);
const login = async (claims) =>
  taper.post("/workloads/acme/job/login", {}, { identityToken: await identityToken(claims) });

test("an exp in milliseconds is refused, and not taken for a distant future", async () => {
  await ok(login({ exp: taper.now() / 1000 + 60 }));
  await refused(login({ exp: taper.now() + 60_000 }), 401, "'exp' is not a time");
});

test("a token with a symmetric alg is told which would do", async () => {
  const header = Buffer.from('{"alg":"HS256"}').toString("base64url");
  const answer = taper.post("/workloads/acme/job/login", {}, { identityToken: `${header}.e30.c2ln` });
  await refused(answer, 401, "one of RS256, RS384");
});

test("an outage during a login is a 503, which a job retries, and not a 401", async () => {
  const outage = vi
    .spyOn(taper.server.service.issuer.revocations, "isRevoked")
    .mockRejectedValue(new TaperError("unavailable", "the store is down"));
  onTestFinished(() => outage.mockRestore());
  await refused(login({}), 503, "the store is down");
});
