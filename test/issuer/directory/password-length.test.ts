import { join } from "node:path";
import { expect, test } from "vitest";
import { passwordWarning } from "../../../src/support/password-strength.js";
import { asAdmin, basic, ok, refused } from "../../support/api.js";
import { ownTaper, RUNTIMES } from "../../support/runtimes.js";
import { scratch } from "../../support/scratch.js";

const TOO_SHORT = /[pP]assword: must have at least 12 characters \(minPasswordLength\)/;

test.each(RUNTIMES)("every route that sets a password heeds minPasswordLength, on %s", async (runtime) => {
  const taper = await ownTaper(runtime, { minPasswordLength: 12 });
  const [ada, path] = [await taper.user("acme/ada"), "/users/acme/ada"];
  const { resourceVersion } = await ok(taper.get(path, asAdmin));
  for (const password of ["a", "elevenchars", "😀".repeat(11), "e\u0301".repeat(11)]) {
    const patch = [{ op: "add", path: "/password", value: password }];
    await refused(taper.put("/users/acme/bob", asAdmin, { password }), 400, TOO_SHORT);
    await refused(taper.put(path, asAdmin, { password, resourceVersion }), 400, TOO_SHORT);
    await refused(taper.send("PATCH", path, asAdmin, patch), 400, TOO_SHORT);
    await refused(taper.post("/password", ada, { newPassword: password }), 400, TOO_SHORT);
  }
  await ok(taper.post("/password", ada, { newPassword: "twelve chars" }), 204);
  expect(await taper.status(basic("acme/ada", "twelve chars"))).toBe(200);
});

test.each([{}, { store: "none" }])("a short adminPassword stops the start: %j", async (settings) => {
  const starting = ownTaper("Node", { ...settings, minPasswordLength: 12, adminPassword: "a" });
  await expect(starting).rejects.toThrow(TOO_SHORT);
});

test("a new minimum locks nobody out", async () => {
  const store = `sqlite:${join(scratch(), "taper.db")}`;
  await ok((await ownTaper("Node", { store })).put("/users/acme/ada", asAdmin, { password: "a" }), 201);
  const stricter = await ownTaper("Node", { store, minPasswordLength: 40 });
  expect([await stricter.status(asAdmin), await stricter.status(basic("acme/ada", "a"))]).toEqual([200, 200]);
});

test.each([
  ["one character", "a", "weak"],
  ["eleven characters", "elevenchars", "weak"],
  ["two characters, repeated", "abababababababab", "weak"],
  ["twelve characters", "twelve chars", "strong enough"],
])("a password of %s, such as '%s', is %s", (_, password, strength) => {
  expect(passwordWarning(password, "it") ? "weak" : "strong enough").toBe(strength);
});
