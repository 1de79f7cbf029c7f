import { describe, expect, test } from "vitest";
import { ADMIN_PASSWORD, asAdmin, basic, bearer, from, ok, PASSWORD, refused } from "../support/api.js";
import { eventually } from "../support/processes.js";
import { ownTaper, RUNTIMES } from "../support/runtimes.js";

describe.each(RUNTIMES)("the audit log on %s", (runtime) => {
  test("rebuilds a family tree, holds no secret, and cannot be forged", async () => {
    const taper = await ownTaper(runtime);
    const [ada, key] = [await taper.user("acme/ada"), await taper.key("acme/app")];
    const pair = await taper.login({ ...ada, ...key, ...from("192.0.2.1") }, { refresh: true });
    const child = await taper.token({ ...bearer(pair.token), ...key });
    const caller = { ...bearer(child), ...key };
    const { id } = await ok(taper.get("/whoami", caller));
    const forgery = '\n{"event":"forged"}\u001b[2J\u009b\u2028\u202e';
    await taper.post("/authorize", caller, { method: forgery, path: "/?password=in-a-query" });
    await taper.post("/authorize", caller, { method: "GET", path: "/x/corp?password=in-a-query" });
    await taper.post("/login", caller, { [forgery]: 1 });
    await taper.get("/whoami", basic("a password in the wrong box"));
    await taper.get("/whoami", basic("acme/ada", "a near miss"));
    await ok(taper.post("/logout", caller), 204);
    await refused(taper.get("/whoami", caller), 401);

    await eventually(taper.log).toContain("revoked_token");
    const lines = taper
      .log()
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line));
    const born = lines.find((line) => line.event === "issued" && line.tokenId === id);
    expect(lines.find(({ tokenId }) => tokenId === born.parentId)).toMatchObject({
      ...{ time: new Date(taper.now()).toISOString(), event: "issued", what: "access", subject: "acme/ada" },
      ...{ address: "192.0.2.1", pairId: born.pairId },
    });
    expect(
      lines
        .filter(({ event }) => event !== "issued")
        .map(({ event, what, subject }) => [event, what, subject]),
    ).toEqual([
      ["changed", "user_created", "system/admin"],
      ["changed", "api_key_created", "system/admin"],
      ["refused", "denied", "acme/ada"],
      ["refused", "denied", "acme/ada"],
      ["refused", "invalid_request", "acme/ada"],
      ["refused", "bad_credentials", undefined],
      ["refused", "bad_credentials", "acme/ada"],
      ["revoked", "token", "acme/ada"],
      ["refused", "revoked_token", "acme/ada"],
    ]);
    expect(taper.log()).toMatch(/^[\n -~]+$/);
    for (const secret of [
      PASSWORD,
      ADMIN_PASSWORD,
      key["x-api-key"],
      child.slice(-20),
      pair.refreshToken.slice(-20),
      "in-a-query",
      "wrong box",
      "near miss",
    ]) {
      expect(taper.log()).not.toContain(secret);
    }
  });
});

test("metrics are guarded, and their labels come from a fixed set", async () => {
  const taper = await ownTaper("Node");
  const ada = await taper.user("acme/ada");
  await refused(taper.get("/metrics", ada), 403);
  for (const name of ["one", "two"]) {
    await taper.get(`/users/acme/${name}`, ada);
    await taper.send("PROPFIND", `/${name}`);
  }
  await ok(taper.post("/logout", await taper.child(ada)), 204);
  const { text } = await taper.get("/metrics", await taper.child(asAdmin, { limitAllow: "read:/metrics" }));
  expect(text.split("\n")).toEqual(
    expect.arrayContaining([
      'taper_requests_total{route="GET /users/:organization/:name",status="404"} 2',
      'taper_requests_total{route="unknown",status="404"} 2',
      'taper_request_duration_seconds_count{route="POST /login"} 2',
      'taper_request_duration_seconds_bucket{le="+Inf",route="POST /login"} 2',
      'taper_tokens_issued_total{kind="access"} 2',
      'taper_refusals_total{cause="denied"} 1',
      "taper_revoked_ids 1",
      expect.stringMatching(/^taper_revocation_staleness_seconds \d/),
    ]),
  );
  expect(text).not.toMatch(/acme|PROPFIND/);
  await refused((await ownTaper("workerd")).get("/metrics", asAdmin), 501, "Node");
});
