import { describe, expect, test } from "vitest";
import { compareRules } from "../../src/access/containment/compare.js";
import { beyondAllowList, beyondRule } from "../../src/access/containment/excess.js";
import { decide } from "../../src/access/rules/decide.js";
import { parseEntries, parseEntry } from "../../src/access/rules/entry.js";
import { readingsOf } from "../../src/access/rules/readings.js";
import { parseRule } from "../../src/access/rules/rule.js";
import { literalSegment } from "../../src/access/rules/spelling.js";
import { readExtraMethods } from "../../src/settings/extra-methods.js";
import cases from "../cases/paths.json";

const EVERY = { ambiguousPaths: "every-reading" };
const rule = (allow, deny = []) => parseRule({ allow, deny });
const get = (given, path, policy) => decide(given, { method: "GET", path }, policy);
const excess = (child, parent) =>
  beyondAllowList(parseEntries(child, "allow"), parseEntries(parent, "allow"));

describe("spelling", () => {
  test.each(cases.spellings)("$written is given back as $givenBack", ({ written, givenBack }) => {
    for (const list of ["allow", "deny"]) expect(parseEntry(written, list).text).toBe(givenBack);
  });

  test.each([
    ...cases.invalidEntries,
    "read:/a%E2%80%A8",
    "read:/%2e",
    "read:/a%ED%A0%80",
    "read:/a:%64ev",
    "read:/%C3*%A9",
  ])("%j is refused by name", (text) =>
    expect(() => parseEntry(text, "allow")).toThrow(`invalid entry '${text}': `),
  );

  test("length counts decoded characters", () => {
    for (const character of ["a", "%61", "é", "%F0%9F%98%80", "𠀀"]) {
      const longest = parseEntry(`read:/${character.repeat(250)}`, "allow");
      expect(parseEntry(longest.text, "allow")).toEqual(longest);
      expect(() => parseEntry(`read:/${character.repeat(251)}`, "allow")).toThrow("longer than 256");
    }
  });

  test.each([
    ["read:/a b", "allow", "write it as %20"],
    ["read:/😀", "allow", "write it as %F0%9F%98%80"],
    ["read:/100%", "allow", "%25"],
    ["write:/v1/jobs/*:cancel", "deny", "write 'write:/v1/jobs/*%3Acancel'"],
    ["read:/a:b/c", "allow", "write 'read:/a%3Ab/c'"],
    ["read:/arn:aws:s3", "allow", "write 'read:/arn%3Aaws%3As3'"],
  ])("the refusal of %s gives the spelling", (text, list, cure) => {
    expect(() => parseEntry(text, list)).toThrow(cure);
  });

  test("escapes make no list longer than a full one without them", () => {
    const list = (count, letter) => Array.from({ length: count }, (_, i) => `read:/${i}`.padEnd(256, letter));
    expect(parseEntries(list(256, "a"), "allow")).toHaveLength(256);
    expect(parseEntries(list(29, "日"), "allow")).toHaveLength(29);
    expect(() => parseEntries(list(30, "日"), "allow")).toThrow("more than 64 KiB");
  });

  test("an entry that misses for its colon says so, and no other does", () => {
    const reason = (path) => get(rule(["read:/a/**:cancel", "read:/jobs/*:cancel"]), path).reason;
    expect(reason("/jobs/j1:cancel")).toContain("write 'read:/jobs/*%3Acancel'");
    expect(reason("/jobs/j1%3Acancel")).toContain("write 'read:/jobs/*%3Acancel'");
    expect(reason("/a/j1:cancel")).toBe("no allow entry matches 'GET /a/j1:cancel'");
  });

  test("a value is spelt as one literal segment, or not at all", () => {
    expect(["*", "a:b c", "é", "%41", "a.b"].map(literalSegment)).toEqual([
      "%2A",
      "a%3Ab%20c",
      "%C3%A9",
      "%2541",
      "a.b",
    ]);
    expect(["", ".", "..", "a/b", "a\\b", "a\n", "\ud800"].filter(literalSegment)).toEqual([]);
  });
});

describe("decisions", () => {
  test.each(cases.decisions)("$allow less $deny: $method $path", (one) => {
    for (const policy of [undefined, EVERY])
      expect(decide(parseRule(one), one, policy).allowed).toBe(one.allowed);
  });

  test.each([
    ["straße", "STRASSE", true],
    ["ΟΔΟΣ*", "οδοσα", true],
    ["İzmir", "izmir", true],
    ["admin", "ADMİN", true],
    ["admin", "ADMI\u0307N", true],
    ["admin", "admi\u0307n", true],
    ["*in", "ADMI\u0307N", true],
    ["admin", "admi\u0301n", false],
    ["zaba", "z\u0307aba", false],
    ["한*", "한글".normalize("NFD"), true],
    ["é*", "e\u0323\u0301x", true],
    ["*\u0323", "e\u0323\u0301", true],
    ["ᾳ*", "ᾴ", true],
    ["café*", "cafeteria", false],
    ["café", "cafe", false],
    ["cafe", "café", false],
    ["cafe*", "cafe\u0301", true],
    ["cafe*", "café", true],
    ["passwords", "paßwords", true],
    ["*.conf", "a.conﬁg", false],
    ["*.config", "a.conﬁg", true],
    ["a%3Bb", "a\u037eb", true],
  ])("denying %s denies %s: %s", (denied, name, expected) => {
    expect(get(rule(["all:*"], [`all:/${denied}/**`]), `/${encodeURIComponent(name)}`).allowed).toBe(
      !expected,
    );
  });

  test("an allow entry matches one case and one normal form", () => {
    const allows = (name) => get(rule(["read:/café"]), `/${name}`).allowed;
    expect(allows("café"), "as written").toBe(true);
    expect(allows("CAFÉ"), "in capitals").toBe(false);
    expect(allows("cafe\u0301"), "decomposed").toBe(false);
  });

  test("extraMethods gives other methods a verb, and changes none of the seven", () => {
    const extraMethods = { ...readExtraMethods("propfind=READ, MKCOL=write"), DELETE: "read" };
    const allowed = (method) => decide(rule(["read:*"]), { method, path: "/a" }, { extraMethods }).allowed;
    expect(["PROPFIND", "MKCOL", "MOVE", "DELETE", "constructor"].filter(allowed)).toEqual(["PROPFIND"]);
    expect(() => readExtraMethods("DELETE=read")).toThrow("DELETE already has the verb delete");
    expect(() => readExtraMethods("LOCK=read,LOCK=write")).toThrow("already has");
    expect(() => readExtraMethods("LOCK=all")).toThrow("not one of read, write, delete");
    expect(() => readExtraMethods("LOCK")).toThrow("<method>=<verb>");
  });
});

describe("every reading", () => {
  test.each(cases.decisionsUnderEveryReading)("$allow less $deny: $path", (one) => {
    expect(decide(parseRule(one), one, EVERY).allowed).toBe(one.allowed);
    expect(decide(parseRule(one), one)).toEqual({
      allowed: false,
      reason: expect.stringContaining("ambiguousPaths"),
    });
  });

  test.each([
    "/admin%5Cx",
    "/admin%2Fx",
    "/admin%252Fx",
    "/admin%3Bx/y",
    "/admin;x%2Fy",
    "/%2561dmin/%25ff",
    "/%252561dmin",
    "/a//b",
    "/a/;x/b",
    "/a/b;x/c",
    "/a/b/;x",
    "/caf%25C3%25A9",
    "/caf%25E9",
    "/files/a%2Fb.key",
  ])("%s does not slip past a deny entry", (path) => {
    const deny = ["all:/admin/*", "all:/a/b", "all:/café", "all:/files/a*.key"];
    expect(get(rule(["all:*"]), path, EVERY).allowed).toBe(true);
    expect(get(rule(["all:*"], deny), path, EVERY).reason).toMatch(
      /^denied by .*, where a server reads the path as/,
    );
  });

  test.each([
    ["/a/..;/b", "dot segment"],
    ["/a/%252e%252e/b", "dot segment"],
    ["/a/..%5Cb", "dot segment"],
    ["/a//../b", "dot segment"],
    ["//host/admin", "empty first segment"],
    ["/%5Chost/admin", "empty first segment"],
    ["/a%2500", "control"],
    ["/a%2Fb%0A", "control"],
    ["/a%25c0%25af", "bad escape"],
    ["/a%2Fb%", "bad escape"],
    ["/a;b#c", "fragment"],
    [`/%${"25".repeat(40)}41`, "too many readings"],
    [`/a${"%2Fa".repeat(600)}`, "too many readings"],
  ])("%s is refused whatever the rule", (path, cause) => {
    expect(get(rule(["all:*"]), path, EVERY)).toEqual({
      allowed: false,
      reason: expect.stringContaining(cause),
    });
  });

  test("each reading must lie under the prefix", () => {
    const policy = { ...EVERY, pathPrefix: ["api"] };
    expect(get(rule(["read:/a/*"]), "/api/a/b%2Fc", policy).allowed).toBe(true);
    expect(get(rule(["all:*"]), "/api%2Fa", policy).reason).toContain("outside pathPrefix");
  });

  test("a URL within a path has three readings", () => {
    expect(readingsOf("/to/https%3A%2F%2Fa").readings).toEqual([
      ["to", "https://a"],
      ["to", "https:", "", "a"],
      ["to", "https:", "a"],
    ]);
  });
});

describe("narrowing", () => {
  test.each(cases.narrowing)("$parentAllow to $limitAllow", async ({ parentAllow, limitAllow, granted }) => {
    expect((await excess(limitAllow, parentAllow)) === undefined).toBe(granted);
  });

  test("no character stands for a wildcard, and the example avoids those that the parent has", async () => {
    expect(await excess(["read:/b*"], ["read:/bx", "read:/b%24", "read:/b一"])).toContain("GET /b%E4%B8%81");
  });

  test("a look-alike of a reserved collection is reserved", async () => {
    expect(await excess(["read:/ſystem/acme"], ["read:acme"])).toContain("GET /%C5%BFystem/acme");
    expect(await excess(["read:/ſ*/acme"], ["read:acme"])).toContain("GET /%C5%BFystem/acme");
    expect(
      await excess(["read:/ſ*/acme"], ["read:acme", "read:/ſy*/acme", "read:/ſY*/acme"]),
    ).toBeUndefined();
  });

  test.each([
    ["all:/f/paßword", "all:/f/password", "/f/pa%C3%9Fword"],
    ["all:/f/paß*", "all:/f/password", "/f/pa%C3%9Fword"],
    ["all:/f/*ﬁg", "all:/f/config", "/f/con%EF%AC%81g"],
    ["all:/f/café*", "all:/f/cafe*", "/f/caf%C3%A9x"],
    ["all:/f/ADMI\u0307N", "all:/f/admin", "/f/ADMI%CC%87N"],
    ["all:/f/*\u0307n", "all:/f/admin", "/f/admi%CC%87n"],
  ])("%s reaches into the deny entry %s", async (allowed, denied, path) => {
    const [own, bound] = [rule([allowed]), rule(["all:*"], [denied])];
    expect(await beyondRule(own, bound)).toContain("reaches into");
    expect((await compareRules(own, bound)).example.path).toBe(path);
  });

  test.each(["apİkeys", "apI\u0307keys", "api\u0307keys", "apı\u0307keys"])(
    "/%s is reserved",
    async (name) => {
      expect(get(rule(["read:acme/*"]), `/${name}/acme/a`).allowed).toBe(false);
      expect(await excess([`read:/${name}/acme/a`], ["read:acme/*"])).toContain("would permit");
      expect(await excess([`read:/*${name.slice(-5)}/acme/a`], ["read:acme/*"])).toContain("would permit");
    },
  );

  test("no scope reaches a spelling of /system that a deny entry would match", async () => {
    expect(get(rule(["read:acme"]), "/syﬆem/acme").allowed).toBe(false);
    expect(await excess(["read:/syﬆ*/acme"], ["read:acme"])).toContain("GET /sy%EF%AC%86em/acme");
  });

  test.each([
    [["all:/f/CAFE\u0301"], [], false],
    [["all:/f/cafe"], [], true],
    [["all:/f/tea*/**"], [], true],
    [["all:/f/*"], ["all:/f/CAFÉ"], true],
    [["all:/f/*"], ["all:/f/*É"], true],
    [["all:/f/*"], ["all:/f/cafe*"], false],
  ])("allow %j and deny %j within a rule that denies café: %s", async (allow, deny, within) => {
    expect((await beyondRule(rule(allow, deny), rule(["all:*"], ["all:/f/café"]))) === undefined).toBe(
      within,
    );
  });
});
