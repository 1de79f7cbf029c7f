import { beforeAll, describe, expect, test } from "vitest";
import { asAdmin, basic, from, ok, refused } from "../support/api.js";
import { ownTaper, RUNTIMES, sharedTaper } from "../support/runtimes.js";

describe.each(RUNTIMES)("/forward on %s", (runtime) => {
  const taper = sharedTaper(runtime, {
    pathPrefix: "/api/v1/",
    failedLoginsPerUser: 1,
    corsOrigins: "https://app.example",
  });
  let ada;
  let token;
  beforeAll(async () => {
    ada = await taper.user("acme/ada", ["read:acme"]);
    token = await taper.child(ada);
  });

  test("a 200 always names the subject and the token", async () => {
    const identity = async (caller) => {
      const { headers } = await taper.forward(
        { ...caller, "x-taper-subject": "system/admin" },
        "GET",
        "/api/v1/x/acme?a=b",
      );
      return [headers.get("x-taper-subject"), headers.get("x-taper-token-id")];
    };
    expect(await identity(token)).toEqual(["acme/ada", (await ok(taper.get("/whoami", token))).id]);
    expect(await identity(ada)).toEqual(["acme/ada", "none"]);
  });

  test("judges the named request and nothing else, whatever its own method", async () => {
    const named = { ...token, "x-forwarded-method": "GET", "x-forwarded-uri": "/api/v1/x/acme" };
    await ok(taper.send("DELETE", "/forward?uri=/other", named));
    const decoys = { ...token, "x-original-uri": "/api/v1/x/acme", "x-original-method": "GET" };
    await refused(taper.get("/forward?uri=/api/v1/x/acme", decoys), 403, "X-Forwarded-Uri");
    const preflight = { origin: "https://app.example", "access-control-request-method": "GET" };
    await refused(taper.send("OPTIONS", "/forward", preflight), 403);
  });

  test.each([
    ["PUT", "/api/v1/x/acme", "no allow entry"],
    ["GET", "/x/acme", "pathPrefix"],
    ["GET", "/api/v10/x/acme", "pathPrefix"],
    ["GET", "/api/v1/x/acme/../corp", "ambiguous"],
    ["GET", "/api/v1/x/acme?a, /api/v1/x/corp", "given twice"],
    ["GET, PUT", "/api/v1/x/acme", "method"],
  ])("%s %s is a 403", (method, uri, cause) => refused(taper.forward(token, method, uri), 403, cause));

  test("throttling is a 401 here, since a proxy would make a 500 of a 429", async () => {
    const guess = { ...basic("acme/ada", "wrong"), ...from("192.0.2.1") };
    await refused(taper.forward(guess, "GET", "/api/v1/x/acme"), 401, "wrong");
    await refused(taper.forward(guess, "GET", "/api/v1/x/acme"), 401, "too many");
    await refused(taper.get("/whoami", guess), 429, "too many");
    expect(await taper.status({ ...ada, ...from("192.0.2.2") })).toBe(200);
  });

  test("hands a key's client an X-Api-Token for the forwarded address", async () => {
    const client = { ...(await taper.key("acme/app")), ...ada, ...from("192.0.2.3") };
    const short = {
      "x-api-token": (await taper.forward(client, "GET", "/api/v1/x/acme")).headers.get("x-api-token"),
    };
    await ok(taper.forward({ ...short, ...from("192.0.2.3") }, "GET", "/api/v1/x/acme"));
    await refused(taper.forward(short, "GET", "/api/v1/x/acme"), 401, "address");
  });

  test("corsOrigins admits its browsers and no others", async () => {
    const allowed = async (origin) => {
      const { headers } = await taper.send("OPTIONS", "/login", {
        origin,
        "access-control-request-method": "POST",
      });
      return headers.get("access-control-allow-origin");
    };
    expect([await allowed("https://app.example"), await allowed("https://evil.example")]).toEqual([
      "https://app.example",
      null,
    ]);
    const { headers } = await taper.get("/whoami", { origin: "https://app.example" });
    expect(headers.get("access-control-expose-headers")).toContain("X-Api-Token");
  });

  test("an untrusted peer is refused, and its X-Forwarded-For ignored", async () => {
    const plain = await ownTaper(runtime, { trustedProxies: undefined });
    await refused(plain.forward(asAdmin, "GET", "/"), 403, "trustedProxies");
    const bound = await plain.child({ ...asAdmin, ...from("192.0.2.1") }, { bindToIp: true });
    expect(await plain.status({ ...bound, ...from("192.0.2.2") })).toBe(200);
    expect(
      (await plain.get("/healthz", { origin: "https://app.example" })).headers.has(
        "access-control-allow-origin",
      ),
    ).toBe(false);
  });
});
