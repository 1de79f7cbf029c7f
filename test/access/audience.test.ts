import { describe, expect, test } from "vitest";
import { asAdmin, bearer, ok, refused } from "../support/api.js";
import { RUNTIMES, sharedTaper } from "../support/runtimes.js";

const BILLING = "https://billing.example/api";

describe.each(RUNTIMES)("an audience on %s", (runtime) => {
  const taper = sharedTaper(runtime);
  const audienceOf = async (caller) => (await ok(taper.get("/whoami", caller))).aud;
  const allowedAt = async (caller, audience) =>
    (await ok(taper.post("/authorize", caller, { method: "GET", path: "/x/acme", audience }))).allowed;

  test("a token counts only where it is named, and manages nothing", async () => {
    const { token, audience, manage } = await taper.login(asAdmin, { audience: ["shop", BILLING, "shop"] });
    expect([audience, manage]).toEqual([["shop", BILLING], false]);
    const places = ["shop", BILLING, "Shop", "other", undefined];
    const placesOpenTo = async (caller) => {
      const allowed = await Promise.all(places.map((place) => allowedAt(caller, place)));
      return places.filter((_, index) => allowed[index]);
    };
    expect(await placesOpenTo(bearer(token))).toStrictEqual(["shop", BILLING]);
    expect(await placesOpenTo(await taper.child(asAdmin))).toStrictEqual(places);
    await refused(taper.get("/users/acme", bearer(token)), 403, "manage");
    await ok(taper.post("/logout", bearer(token)), 204);
  });

  test("a child inherits the list or picks from it", async () => {
    const parent = await taper.child(asAdmin, { audience: ["shop", BILLING] });
    expect(await audienceOf(await taper.child(parent, { audience: null }))).toEqual(["shop", BILLING]);
    const child = await taper.child(parent, { audience: "shop" });
    expect(await audienceOf(child)).toEqual(["shop"]);
    await refused(taper.post("/login", child, { audience: ["shop", BILLING] }), 403, "audience");
    await refused(taper.post("/login", child, { manage: true }), 403, "manage");
  });

  test.each([
    [[]],
    [""],
    ["-"],
    ["a b"],
    ["a,b"],
    ["https://a.example/#part"],
    ["a".repeat(256)],
    [Array.from({ length: 33 }, (_, at) => `a${at}`)],
  ])("%j is no audience", (audience) =>
    refused(taper.post("/login", asAdmin, { audience }), 400, "audience"),
  );

  test("a user's and a key's bind all that comes from them, and together leave what they share", async () => {
    const ada = await taper.user("acme/ada");
    const before = await taper.child(ada);
    const patch = (operation) => ok(taper.send("PATCH", "/users/acme/ada", asAdmin, [operation]));
    expect((await patch({ op: "add", path: "/audience", value: ["a", "b"] })).audience).toEqual(["a", "b"]);
    expect([await taper.status(before), await audienceOf(await taper.child(ada))]).toEqual([401, ["a", "b"]]);
    await refused(taper.get("/users/acme", ada), 403, "manage");

    const key = await taper.key("acme/bc", { audience: ["b", "c"], accessRule: { allow: "all:acme" } });
    expect(await audienceOf(await taper.child(key))).toEqual(["b", "c"]);
    const { refreshToken } = await taper.login({ ...ada, ...key }, { refresh: true });
    expect((await ok(taper.post("/refresh", key, { refreshToken }))).audience).toEqual(["b"]);
    await refused(
      taper.get("/whoami", { ...ada, ...(await taper.key("acme/c", { audience: "c" })) }),
      401,
      "audience",
    );
    await refused(taper.put("/apikeys/acme/odd", asAdmin, { audience: "c", manage: true }), 400, "manage");

    await patch({ op: "remove", path: "/audience" });
    await ok(taper.get("/users/acme", ada));
  });
});
