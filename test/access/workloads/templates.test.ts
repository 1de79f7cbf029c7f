import fc from "fast-check";
import { expect, test } from "vitest";
import { beyondRule } from "../../../src/access/containment/excess.js";
import { decide } from "../../../src/access/rules/decide.js";
import { parseRule } from "../../../src/access/rules/rule.js";
import { claimAt } from "../../../src/access/workloads/claims.js";
import { fillRule, widestRule } from "../../../src/access/workloads/template.js";

const options = { seed: Number(process.env.SEED ?? 1), numRuns: 2000 };
const resource = (...parts) =>
  fc
    .tuple(fc.constantFrom("/", ""), fc.array(fc.constantFrom(...parts), { minLength: 1, maxLength: 3 }))
    .map(([start, segments]) => `read:${start}${segments.join("/")}`);
const value = fc
  .array(fc.constantFrom("a", "A", "*", ".", "/", ":", "%", "2A", "{y}", " ", "é", "system", "users"), {
    maxLength: 3,
  })
  .map((parts) => parts.join(""));

async function tryFill(template, claims) {
  try {
    return await fillRule(template, claims);
  } catch (error) {
    expect(error.message).toMatch(/^the claim '[xy]' cannot be/);
    return undefined;
  }
}

test("whatever the claims, a template that passed its creator's check allows nothing that the creator may not", async () => {
  const plain = fc.array(resource("a", "*", "a*", "users"), { maxLength: 2 });
  let compared = 0;
  const property = fc.asyncProperty(
    resource("a", "*", "{x}", "{y}"),
    plain,
    plain,
    value,
    value,
    async (entry, allow, deny, x, y) => {
      const [template, creator] = [{ allow: [entry], deny: [] }, parseRule({ allow, deny: deny.slice(1) })];
      const filled =
        !(await beyondRule(await widestRule(template), creator)) && (await tryFill(template, { x, y }));
      if (!filled) return;
      compared++;
      expect(await beyondRule(filled, creator)).toBeUndefined();
    },
  );
  await fc.assert(property, options);
  expect(compared).toBeGreaterThan(100);
});

test("a value fills exactly its own segment", async () => {
  const property = fc.asyncProperty(value, async (x) => {
    const rule = await tryFill({ allow: ["read:/v/{x}"], deny: [] }, { x, y: "a" });
    if (!rule) return void expect(x).toMatch(/^\.{0,2}$|\//);
    expect(rule.allow).toMatchObject([
      { sla: undefined, path: { below: false, segments: [{}, { wild: false }] } },
    ]);
    expect(decide(rule, { method: "GET", path: "/v/a" }).allowed).toBe(x === "a");
  });
  await fc.assert(property, options);
});

test("a pointer follows RFC 6901, and finds only what the token holds", () => {
  const claims = { "a/b": { "~1": [5] }, text: "abc" };
  expect([claimAt(claims, "/a~1b/~01/0"), claimAt(claims, "a/b")]).toEqual([5, claims["a/b"]]);
  for (const name of ["constructor", "/__proto__", "/a~1b/~01/length", "/text/0"])
    expect(claimAt(claims, name)).toBeUndefined();
});
