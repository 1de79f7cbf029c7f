import { describe, expect, test } from "vitest";
import { parseEntry } from "../../src/access/rules/entry.js";
import { differencesBetween } from "../../src/contract/changes.js";
import { entryMeaning } from "../../src/contract/spellings.js";
import { asAdmin, basic, from, ok, PASSWORD } from "../support/api.js";
import { managing } from "../support/organization.js";
import { sharedTaper } from "../support/runtimes.js";

const rule = (allow, deny = []) => ({ accessRule: { allow, deny } });

test.each(["allow", "deny"])("two %s entries mean the same exactly when they are parsed alike", (list) => {
  const words = ["a", "A", "*", "a*"];
  const longer = (paths) => paths.flatMap((path) => words.map((word) => `${path}/${word}`));
  const paths = [words, longer(words), longer(longer(words))].flat();
  const resources = ["/", "**", "/**", ...paths.flatMap((path) => [path, `/${path}`, `${path}/**`])];
  const pairs = resources.map((resource) => {
    const { text, path } = parseEntry(`read:${resource}`, list);
    const parsed = [path.segments.map((segment) => segment.text), path.below, [...path.excluded]];
    return [entryMeaning(text, list), JSON.stringify(parsed)];
  });
  const count = (key) => new Set(pairs.map(key)).size;
  expect([count(([meaning]) => meaning), count(([, parsed]) => parsed)]).toEqual([
    count(String),
    count(String),
  ]);
});

test.each([
  [{ allowedIps: ["10.0.0.0/8"] }, { allowedIps: ["10.0.0.0/9"] }],
  [{ allowedIps: ["0.0.0.0/0"] }, { allowedIps: ["::/0"] }],
  [{ claims: { id: 7 } }, { claims: { id: "7" } }],
  [{ claims: { "a/b": "x" } }, { claims: { "/a/b": "x" } }],
  [rule(["read:a:gold"]), rule(["read:a:Gold"])],
  [{ audience: ["shop"] }, { audience: ["shop"], manage: false }],
])("%j differs from %j", (before, after) => {
  expect(differencesBetween(before, after)).toHaveLength(1);
});

test("a claim is the same by its name or its pointer, and with a star doubled", () => {
  const claims = { "/sub": ["b", "a**"] };
  expect(differencesBetween({ claims: { sub: ["a*", "b"] } }, { claims })).toEqual([]);
});

describe("another spelling is no change, and ends no token", () => {
  const taper = sharedTaper("Node");
  const here = from("127.0.0.1");
  test.for(
    [
      [{ allowedIps: ["127.0.0.1/32"] }, { allowedIps: ["127.0.0.1"] }],
      [{ allowedIps: ["127.0.0.0/8", "::1"] }, { allowedIps: ["0::1/128", "127.0.0.1/8", "::1"] }],
      [{ groups: ["a", "b"] }, { groups: ["b", "a"] }],
      [rule(["read:/x/*", "read:o/a"], ["all:/x/Y"]), rule(["read:o/a/*", "read:/x/**"], ["all:/x/y"])],
    ].map((pair, index) => [...pair, `org${index}`]),
  )("%j and %j", async ([before, after, organization]) => {
    const file = (fields) => ({
      organization,
      allowCrossOrganizationAccess: true,
      roles: { r: { ...rule([]), ...(fields.accessRule && fields) } },
      users: { ada: { roles: ["r"], ...fields } },
      apiKeys: { k: { ...rule([]), ...fields } },
    });
    const admin = managing(taper);
    const [, ada, key] = await admin.apply(file(before));
    const secrets = [basic(`${organization}/ada`, ada.secret), { "x-api-key": key.secret }];
    const tokens = await Promise.all(secrets.map((secret) => taper.child({ ...secret, ...here })));
    expect((await admin.diff(file(after))).changes).toEqual([]);

    const { roles, users, apiKeys } = file(after);
    for (const [path, body] of [
      [`/roles/${organization}/r`, roles.r],
      [`/users/${organization}/ada`, users.ada],
      [`/apikeys/${organization}/k`, apiKeys.k],
    ]) {
      const stored = await ok(taper.get(path, asAdmin));
      const query = path.startsWith("/apikeys") ? "" : "?allowCrossOrganizationAccess=true";
      const { resourceVersion } = stored;
      const answer = await ok(taper.put(path + query, asAdmin, { ...body, resourceVersion }));
      expect(await ok(taper.get(path, asAdmin))).toEqual(answer);
      if (after.allowedIps) expect(answer).toEqual(stored);
    }
    for (const token of tokens) expect(await taper.status({ ...token, ...here })).toBe(200);
  });

  test("but a new password beside it does", async () => {
    const record = { password: PASSWORD, allowedIps: "127.0.0.1/32" };
    const { resourceVersion } = await ok(taper.put("/users/acme/bob", asAdmin, record), 201);
    const token = await taper.child(basic("acme/bob"));
    await ok(taper.put("/users/acme/bob", asAdmin, { ...record, allowedIps: "127.0.0.1", resourceVersion }));
    expect(await taper.status(token)).toBe(401);
  });
});
