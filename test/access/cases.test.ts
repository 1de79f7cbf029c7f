import { describe, expect, test } from "vitest";
import {
  clientAddress,
  isWithin,
  parseAddress,
  parseNetwork,
  rateLimitPrefix,
} from "../../src/access/address.js";
import { beyondAllowList, beyondRule } from "../../src/access/containment/excess.js";
import { decide } from "../../src/access/rules/decide.js";
import { parseEntries, parseEntry } from "../../src/access/rules/entry.js";
import { parseRule } from "../../src/access/rules/rule.js";
import { parseInstant, parseLifetime } from "../../src/access/time.js";
import cases from "../cases/rules.json";

const rule = (allow, deny = []) => parseRule({ allow, deny });
const allows = (given, path) => decide(given, { method: "GET", path }).allowed;
const excess = (child, parent) =>
  beyondAllowList(parseEntries(child, "allow"), parseEntries(parent, "allow"));

describe("decisions", () => {
  test.each(cases.decisions)("$allow less $deny: $method $path", (one) => {
    expect(decide(parseRule(one), one).allowed).toBe(one.allowed);
  });

  test.each([
    ["/a/%252e", "doubled escape"],
    ["/a%2Fb", "encoded slash"],
    ["/a%5cb", "backslash"],
    ["/a%3bb", "semicolon"],
    ["/a/%2e%2E/b", "dot segment"],
    ["/a//", "empty segment"],
    ["/a%0a", "control"],
    ["/a%E2%80%A8", "line-separator"],
    ["/a%c0%af", "bad escape"],
    ["/admin#x", "fragment"],
    ["http://host/a", "does not start"],
  ])("%s is refused: %s", (path, cause) => {
    const decision = decide(rule(["all:*"]), { method: "GET", path });
    expect(decision).toEqual({ allowed: false, reason: expect.stringContaining(cause) });
  });

  test("a path may have 16 KiB, counted in bytes and without its query", () => {
    const reason = (path) => decide(rule(["all:*"]), { method: "GET", path }).reason;
    expect(reason(`/${"a".repeat(16_383)}?${"q".repeat(20_000)}`)).toBe("allowed by 'all:*'");
    expect(reason(`/${"€".repeat(5461)}`)).toBe("allowed by 'all:*'");
    for (const segment of ["a".repeat(16_384), "€".repeat(5462), "%61".repeat(5462)]) {
      expect(reason(`/${segment}`)).toBe("the path is longer than 16 KiB");
    }
  });

  test("letters that routers fold into ASCII dodge neither a deny entry nor a reserved name", () => {
    expect(allows(rule(["all:*"], ["all:/Keys/*"]), "/%E2%84%AAey%C5%BF/1")).toBe(false);
    expect(allows(rule(["all:acme"]), "/%C5%BFystem/acme")).toBe(false);
    expect(allows(rule(["all:acme/shop"]), "/USERS/acme/shop")).toBe(false);
  });

  test("a scope that ends in * includes its base but not the reserved collections", () => {
    expect(allows(rule(["all:acme/*"]), "/projects/acme")).toBe(true);
    expect(allows(rule(["all:acme/*"]), "/users/acme/ada")).toBe(false);
  });
});

describe("entries", () => {
  test.each(cases.invalidEntries)("%j is refused by name", (text) => {
    expect(() => parseEntry(text, "allow")).toThrow(`invalid entry '${text}': `);
  });

  test.each(cases.invalidDenyEntries)("%j is refused as a deny entry", (text) => {
    expect(() => parseEntry(text, "deny")).toThrow("SLA");
  });

  test("verb case and outer spaces are forgiven, and repeats removed", () => {
    const parsed = parseEntries([" READ:Acme ", "all:b", "read:Acme"], "deny");
    expect(parsed.map(({ text }) => text)).toEqual(["read:Acme", "all:b"]);
  });
});

describe("narrowing", () => {
  test.each(cases.narrowing)("$parentAllow to $limitAllow", async ({ parentAllow, limitAllow, granted }) => {
    expect((await excess(limitAllow, parentAllow)) === undefined).toBe(granted);
  });

  test("every spelling of a reserved collection counts", async () => {
    const lowerCaseOnly = ["read:acme", "read:/system/acme/*"];
    expect(await excess(["read:/*/acme"], lowerCaseOnly)).toMatch(/GET \/system\/acme/i);
    expect(await excess(["read:/*/acme"], ["read:acme", "read:/*m/acme", "read:/*M/acme"])).toBeUndefined();
  });

  test("the example stays a real gap when the ordinary one is covered", async () => {
    expect(await excess(["read:/a/b*"], ["read:/a/b"])).toContain("GET /a/bx");
    expect(await excess(["read:/a/b*"], ["read:/a/bx"])).toContain("GET /a/b$");
  });

  test.each([
    [["all:acme"], [], false],
    [["read:acme"], [], true],
    [["all:acme"], ["delete:acme"], true],
    [["all:acme"], ["delete:/projects/acme/*"], true],
    [["all:acme"], ["delete:/projects/acme/shop"], false],
    [["all:/PROJECTS/acme/x"], [], false],
    [["all:/databases/acme/*"], [], true],
  ])("allow %j and deny %j within a rule that has a deny entry: %s", async (allow, deny, within) => {
    expect(
      (await beyondRule(rule(allow, deny), rule(["all:acme"], ["delete:/projects/*"]))) === undefined,
    ).toBe(within);
  });
});

describe("time", () => {
  test("fractions do not lose a second to rounding", () => {
    expect(parseLifetime("4.1m")).toBe(246);
  });

  test.each(["2030-01-01T18:30+0230", "2030-01-01t16:00:00,5z", "2030-01-01T11:00:00-05"])("%s", (text) => {
    expect(parseInstant(text)).toBe(Date.UTC(2030, 0, 1, 16) / 1000);
  });

  test.each(["2030-01-01T24:00:00Z", "2030-01-01T10:00:00+25:00", "01/02/2030"])("%s is refused", (text) => {
    expect(() => parseInstant(text)).toThrow(text);
  });
});

describe("addresses", () => {
  test.each([
    "::ffff:10.0.0.1",
    "::FFFF:a00:1",
    "0:0:0:0:0:ffff:10.0.0.1",
    "[::ffff:a00:1]:80",
    "10.0.0.1:80",
  ])("%s is 10.0.0.1", (text) => expect(parseAddress(text).text).toBe("10.0.0.1"));

  test("an IPv4-compatible address is not the IPv4 one", () => {
    expect(parseAddress("::10.0.0.1").text).toBe("::a00:1");
  });

  test.each(["010.0.0.1", "0x7f.0.0.1", "127.1", "2130706433", "::ffff:010.0.0.1", "unknown"])(
    "%s is unreadable",
    (text) => expect(parseAddress(text)).toBeUndefined(),
  );

  test("a mapped CIDR holds IPv4 addresses", () => {
    const networks = [parseNetwork("::ffff:10.0.0.0/104")];
    expect(isWithin(parseAddress("10.9.9.9"), networks)).toBe(true);
    expect(isWithin(parseAddress("11.0.0.1"), networks)).toBe(false);
    expect(isWithin(parseAddress("::1"), networks)).toBe(false);
  });

  test.each([
    ["192.0.2.1", "198.51.100.1", "192.0.2.1"],
    ["10.0.0.1", "203.0.113.9, 198.51.100.1, 10.0.0.2", "198.51.100.1"],
    ["10.0.0.1", "10.0.0.3, 10.0.0.2", "10.0.0.3"],
    ["10.0.0.1", "198.51.100.1, junk", undefined],
  ])("peer %s forwarding %s is %s", (peer, header, client) => {
    expect(clientAddress(parseAddress(peer), header, [parseNetwork("10.0.0.0/8")])?.text).toBe(client);
  });

  test("one IPv6 /64 is one party", () => {
    const of = (text) => rateLimitPrefix(parseAddress(text));
    expect(of("2001:db8::1")).toBe(of("2001:db8::ffff:2"));
    expect(of("2001:db8::1")).not.toBe(of("2001:db8:0:1::1"));
  });
});
