import { BlockList, isIP } from "node:net";
import fc from "fast-check";
import { afterAll, describe, expect, test } from "vitest";
import { parseAddress, parseNetwork } from "../../src/access/address.js";
import { parseEntry } from "../../src/access/rules/entry.js";
import { parsePath } from "../../src/access/rules/path.js";
import { readingsOf } from "../../src/access/rules/readings.js";
import { literalSegment } from "../../src/access/rules/spelling.js";
import { formatInstant, parseInstant, parseLifetime } from "../../src/access/time.js";
import { readCredentials } from "../../src/contract/credentials.js";
import { nodeCipher } from "../../src/runtime/node/crypto/cipher.js";
import { createApp } from "../../src/runtime/node/index.js";
import { TaperError } from "../../src/support/errors.js";
import { parseJson } from "../../src/support/json.js";
import { joseCipher } from "../../src/token/jose-cipher.js";
import { deriveKey } from "../../src/token/key-ring.js";
import { asAdmin, basic, bearer, SETTINGS } from "../support/api.js";
import { runs } from "../support/effort.js";

/** Text assembled from the pieces that a parser cares about, with some noise. */
const textOf = (...pieces) =>
  fc
    .array(
      fc.oneof(
        { weight: 12, arbitrary: fc.constantFrom(...pieces) },
        fc.string({ unit: "binary", maxLength: 2 }),
      ),
      { maxLength: 9 },
    )
    .map((parts) => parts.join(""));

/** The result, or undefined for a clean refusal. Any other error fails the test. */
function attempt(parse) {
  try {
    return parse();
  } catch (error) {
    expect(error).toBeInstanceOf(TaperError);
    expect(error.message).not.toMatch(/[\p{Cc}\p{Zl}]/u);
    return undefined;
  }
}

/** Also fails if too few inputs were accepted for the run to mean anything. */
function fuzz(arbitrary, accepts) {
  let accepted = 0;
  fc.assert(
    fc.property(arbitrary, (input) => void (accepts(input) && accepted++)),
    runs(5000),
  );
  expect(accepted).toBeGreaterThan(20);
}

describe("parsers refuse cleanly or give something sound", () => {
  test("entries", () =>
    fuzz(
      fc.tuple(
        fc.constantFrom("read:", "ALL:", " all:/", ""),
        textOf(
          "/",
          "*",
          "**",
          ":",
          "a",
          "a",
          "B",
          ".",
          "..",
          "+",
          " ",
          "%",
          "%2a",
          "%2e",
          "%2F",
          "%3a",
          "%61",
          "%C3",
          "%A9",
          "é",
          "\u0301",
          "ſ",
        ),
      ),
      (parts) => {
        const entry = attempt(() => parseEntry(parts.join(""), "allow"));
        if (entry) expect(parseEntry(entry.text, "allow")).toEqual(entry);
        if (entry) expect(entry.text).toMatch(/^[!-~]+$/);
        const denial = attempt(() => parseEntry(parts.join(""), "deny"));
        if (denial) expect(parseEntry(denial.text, "deny")).toEqual({ ...denial, text: entry.text });
        return entry;
      },
    ));

  test("paths, against the URL parser", () =>
    fuzz(
      textOf(
        "/",
        "/",
        "a",
        ".",
        "..",
        "%",
        "%2e",
        "%2F",
        "%25",
        "25",
        "%5c",
        "%C3%A9",
        "%00",
        ";",
        "?",
        "#",
        "\\",
      ),
      (text) => {
        const { segments } = parsePath(`/${text}`);
        if (!segments) return false;
        const { pathname } = new URL(`http://host/${text.replaceAll(" ", "%20")}`);
        expect(segments).toEqual(pathname.split("/").filter(Boolean).map(decodeURIComponent));
        expect(segments.join("")).not.toMatch(/[/\\;\p{Cc}]/u);
        return true;
      },
    ));

  test("literal segments match their value and no other", () =>
    fuzz(textOf("*", ":", "%", "41", ".", "/", " ", "é", "?", "#", "a"), (value) => {
      const segment = literalSegment(value);
      if (segment) {
        const { text, path } = parseEntry(`read:/${segment}`, "allow");
        expect([text, path]).toMatchObject([
          `read:/${segment}`,
          { below: false, segments: [{ text: value, wild: false }] },
        ]);
      }
      return segment;
    }));

  test("ambiguous paths, against the URL parser", () =>
    fuzz(
      textOf("/", "a", "a", ".", "%2e", "%2F", "%25", "2e", "ff", "%5c", "%3B", ";", "\\", "?"),
      (text) => {
        const { readings } = parsePath(`/${text}`).hasReadings ? readingsOf(`/${text}`) : {};
        if (!readings) return false;
        const { pathname, host } = new URL(`/${text.replaceAll(" ", "%20")}`, "http://host");
        expect(host).toBe("host");
        expect(readings.flat().join("")).not.toMatch(/\p{Cc}/u);
        const segments = decodeURIComponent(pathname).split(/[/\\]/).filter(Boolean);
        expect(readings).toContainEqual(segments);
        return true;
      },
    ));

  test("durations", () =>
    fuzz(textOf("1", "0", "9".repeat(30), ".5", "1s", "2m", "3h", "4d", "e", " ", "-"), (text) => {
      const seconds = attempt(() => parseLifetime(text));
      if (seconds !== undefined) expect(Number.isInteger(seconds) && seconds > 0).toBe(true);
      return seconds;
    }));

  test("instants, against Date", () => {
    const two = (max) => fc.nat(max).map((n) => String(n).padStart(2, "0"));
    const zone = fc.constantFrom("Z", "+02:00", "-11:30", "+99:00", "");
    fuzz(
      fc.tuple(fc.constantFrom("0000", "2030", "2032", "9999"), two(13), two(32), two(25), two(61), zone),
      ([y, mo, d, h, s, z]) => {
        const text = `${y}-${mo}-${d}T${h}:30:${s}${z}`;
        const seconds = attempt(() => parseInstant(text));
        if (seconds !== undefined)
          expect([seconds, Date.parse(formatInstant(seconds)) / 1000]).toEqual([
            Date.parse(text) / 1000,
            seconds,
          ]);
        return seconds;
      },
    );
  });

  test("credentials", () => {
    const header = fc.tuple(
      fc.constantFrom("Basic ", "basic  ", "Bearer ", ""),
      textOf("YTpi", "Og", "=", "/", "6Q", " ", "SYSTEM//"),
    );
    fuzz(header, (parts) => attempt(() => readCredentials({ authorization: parts.join("") })));
    fuzz(fc.string({ unit: "grapheme" }), (password) => {
      const read = attempt(() => readCredentials(basic("a/b", password)));
      if (read) expect(read.login).toEqual({ user: "a/b", password });
      return read;
    });
  });

  test("addresses, against node:net", () =>
    fuzz(
      fc.oneof(
        fc.ipV4Extended(),
        fc.ipV6(),
        textOf("::", ":", "ffff", "0", "1.2.3.4", "01", "%", "/8", "[", "]"),
      ),
      (text) => {
        const address = parseAddress(text);
        attempt(() => parseNetwork(text));
        if (address) expect(isIP(address.text)).toBeGreaterThan(0);
        if (!isIP(text) || text.includes("%")) return false;
        const same = new BlockList();
        same.addAddress(text, `ipv${isIP(text)}`);
        expect(same.check(address.text, `ipv${isIP(address.text)}`)).toBe(true);
        return true;
      },
    ));

  test("JSON, against JSON.parse", () =>
    fc.assert(
      fc.property(fc.json(), (text) => void expect(parseJson(text)).toEqual(JSON.parse(text))),
      runs(2000),
    ));
});

describe("the Node cipher against jose", () => {
  const [key, other] = [1, 2].map((byte) => deriveKey(new Uint8Array(32).fill(byte), "test"));
  const ciphers = [nodeCipher, joseCipher];
  const opened = (token, keys = [other, key]) =>
    Promise.all(ciphers.map((cipher) => cipher.open(token, keys)));
  const sealing = [
    fc.constantFrom(...ciphers),
    fc.string({ unit: "grapheme", minLength: 1 }).map((text) => `{${text}`),
    fc.boolean(),
  ];

  test("each opens what the other seals, under the right key only", () =>
    fc.assert(
      fc.asyncProperty(...sealing, async (cipher, text, deflate) => {
        const token = await cipher.seal(text, key, deflate);
        expect(await opened(token)).toEqual([text, text]);
        expect(await opened(token, [{ ...other, kid: key.kid }])).toEqual([undefined, undefined]);
      }),
      runs(200),
    ));

  test("neither accepts any edit", () =>
    fc.assert(
      fc.asyncProperty(
        ...sealing,
        fc.nat(),
        fc.nat(2),
        fc.constantFrom("", ..."ABQ_-.= +\n"),
        async (cipher, text, deflate, at, cut, insert) => {
          const token = await cipher.seal(text, key, deflate);
          const position = at % (token.length + 1);
          const edited = token.slice(0, position) + insert + token.slice(position + cut);
          if (edited !== token) expect(await opened(edited)).toEqual([undefined, undefined]);
        },
      ),
      runs(1500),
    ));

  test("nor a shortened tag, nor another spelling of the same bytes", async () => {
    for (const text of ["a", "ab"]) {
      const parts = nodeCipher.seal(text, key, false).split(".");
      const tag = Buffer.from(parts[4], "base64url");
      const respelt = (part) => part.slice(0, -1) + String.fromCharCode(part.charCodeAt(part.length - 1) + 1);
      const shortened = Array.from({ length: 16 }, (_, length) =>
        parts.with(4, tag.subarray(0, length).toString("base64url")),
      );
      for (const edited of [
        ...shortened,
        parts.with(3, respelt(parts[3])),
        parts.with(4, respelt(parts[4])),
      ]) {
        expect(await opened(edited.join("."))).toEqual([undefined, undefined]);
      }
    }
  });

  test("no IV repeats across refills of the pool", () => {
    expect(
      new Set(Array.from({ length: 2000 }, () => nodeCipher.seal("x", key, false).split(".")[2])).size,
    ).toBe(2000);
  });
});

describe("the whole app", async () => {
  const unlimited = {
    failedLoginsPerAddress: 1e9,
    failedLoginsPerUser: 1e9,
    requireApiKey: "NO",
    issuer: "http://taper.test",
  };
  const app = await createApp({
    ...SETTINGS,
    ...unlimited,
    store: "sqlite::memory:",
    auditLog: "off",
    peerAddress: () => "127.0.0.1",
  });
  afterAll(app.close);
  const { paths, components } = await (await app.request("/openapi")).json();

  const word = fc.oneof(
    fc.constantFrom(
      "acme",
      "Boiler",
      "heat",
      "read:acme",
      "1h",
      "true",
      "add",
      "/groups/-",
      "GET",
      "/x",
      "2099-01-01T00:00Z",
      "10.0.0.0/8",
      "all",
    ),
    fc.constantFrom(
      "USAGE_LIMITED_TOKEN_AUTH",
      "A256GCM",
      "k".repeat(32),
      "client_credentials",
      "\0",
      "\ud800",
      "'",
      "%",
      "",
      "__proto__",
    ),
    fc.string({ unit: "binary" }),
  );
  /** Mostly of the documented shape, so that it gets past validation; sometimes anything. */
  function shaped({ $ref, type, anyOf, oneOf, items, properties, required, enum: values, const: constant }) {
    if ($ref) return shaped(components.schemas[$ref.split("/").at(-1)]);
    const ways = {
      object() {
        const shapes = Object.entries(properties ?? {}).map(([name, schema]) => [name, shaped(schema)]);
        // With fewer fields, it is likelier that all are valid.
        return fc.oneof(
          fc.record(Object.fromEntries(shapes), { requiredKeys: required ?? [] }),
          fc.record(Object.fromEntries(shapes.filter(([name]) => required?.includes(name)))),
        );
      },
      array: () => fc.array(shaped(items), { maxLength: 2 }),
      integer: () => fc.constantFrom(0, 1, 5, -1, 1e9, 2 ** 53),
      boolean: fc.boolean,
      null: () => fc.constant(null),
    };
    const choices =
      (anyOf ?? oneOf)?.map(shaped) ??
      (values ?? (constant && [constant]))?.map((value) => fc.constant(value));
    return fc.oneof(
      { weight: 15, arbitrary: choices ? fc.oneof(...choices) : (ways[type]?.() ?? word) },
      fc.jsonValue({ maxDepth: 2 }),
    );
  }

  const requests = Object.entries(paths).flatMap(([path, operations]) =>
    Object.entries(operations).map(([method, { parameters, requestBody }]) => {
      const [[mediaType, { schema }] = ["", {}]] = Object.entries(requestBody?.content ?? {});
      const query = Object.fromEntries(
        parameters.filter((one) => one.in === "query").map(({ name }) => [name, word]),
      );
      const header = fc.stringMatching(/^[!-~]{0,20}$/);
      return fc.record({
        ...{
          path: fc.constant(path),
          method: fc.constant(method.toUpperCase()),
          isForm: fc.constant(mediaType.includes("form")),
        },
        names: fc.array(fc.oneof(fc.constant("acme"), word), { minLength: 3, maxLength: 3 }),
        query: fc.record(query, { requiredKeys: [] }),
        headers: fc.record(
          {
            "x-forwarded-for": header,
            "x-forwarded-method": fc.constant("GET"),
            "x-forwarded-uri": header.map((text) => `/${text}`),
          },
          { requiredKeys: [] },
        ),
        body: schema ? shaped(schema) : fc.constant(undefined),
      });
    }),
  );

  test("answers no request with a 5xx", { timeout: 3_600_000 }, async () => {
    const seen = new Set();
    await fc.assert(
      fc.asyncProperty(
        fc.oneof(...requests),
        async ({ path, method, isForm, names, query, headers, body }) => {
          const { token } = await (await app.request("/login", { method: "POST", headers: asAdmin })).json();
          const remaining = [...names];
          const url = `${path.replace(/\{\w+\}/g, () => encodeURIComponent(remaining.pop().toWellFormed()))}?${new URLSearchParams(query)}`;
          const payload = isForm
            ? new URLSearchParams(
                Object.entries(body ?? {}).map(([name, value]) => [
                  name,
                  JSON.stringify(value).replace(/^"|"$/g, ""),
                ]),
              )
            : JSON.stringify(body);
          const response = await app.request(url, {
            method,
            headers: { ...headers, ...bearer(token) },
            body: payload,
          });
          expect(response.status, await response.text()).toBeLessThan(500);
          seen.add(response.status);
        },
      ),
      runs(2500),
    );
    expect([...seen]).toEqual(expect.arrayContaining([200, 201, 204, 400, 401, 403, 404]));
  });
});
