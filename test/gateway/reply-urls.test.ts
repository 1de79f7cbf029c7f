// URLs in an upstream's replies, which would lead a client past the gateway with its token.

import { gzipSync } from "node:zlib";
import fc from "fast-check";
import { beforeAll, describe, expect, test } from "vitest";
import { urlFilter } from "../../src/gateway/body-urls.js";
import { fileSchema } from "../../src/gateway/upstreams.js";
import { bearer } from "../support/api.js";
import { gatewaysOn } from "../support/gateway.js";
import { fetchOnce, RUNTIMES, sharedTaper } from "../support/runtimes.js";
import { serving } from "../support/serving.js";

const taper = sharedTaper("Node");
let headers;
beforeAll(async () => {
  headers = bearer(await taper.token(await taper.user("acme/ada")));
});

test("a git upstream cannot be told to pass redirects on", () => {
  const upstream = {
    name: "a/b",
    url: "https://a.example",
    subjects: ["*/*"],
    ceiling: { allow: ["all:*"] },
  };
  const upstreams = [{ ...upstream, protocol: "git", confineRedirects: false }];
  expect(() => fileSchema({}).parse({ upstreams })).toThrow("cannot be false with git");
});

test("however JSON is spelt and split, just the strings that start with the upstream's URL are rewritten", () => {
  const [root, base] = ["https://a.example/v1", "http://gateway.example/upstreams/a/b"];
  const pieces = [root, root, "https://a.example", "/", "?", "#", "{", '"', "\\", "2", " ", "é", ".evil"];
  const strings = fc.array(fc.constantFrom(...pieces), { maxLength: 4 }).map((some) => some.join(""));
  const rewrite = (text) => text.replace(/^https:\/\/a\.example\/v1(?=$|[/?#{])/, base);
  const sizes = fc.array(fc.integer({ min: 0, max: 30 }), { maxLength: 30 });
  fc.assert(
    fc.property(fc.array(strings), fc.boolean(), sizes, (texts, escapesSlashes, sizes) => {
      const json = JSON.stringify(texts);
      const bytes = Buffer.from(escapesSlashes ? json.replaceAll("/", "\\/") : json);
      const filter = urlFilter({ upstream: new URL(`${root}/`), base });
      let at = 0;
      const chunks = [...sizes, bytes.length].map((size) => {
        at += size;
        return filter.push(bytes.subarray(at - size, at));
      });
      expect(JSON.parse(Buffer.concat([...chunks, filter.end()]))).toEqual(texts.map(rewrite));
    }),
    { seed: 28, numRuns: 1000 },
  );
});

test("a reply that ends within a URL loses no byte", () => {
  const filter = urlFilter({ upstream: new URL("https://a.example"), base: "http://gateway.example" });
  expect(String(Buffer.concat([filter.push(Buffer.from('["https://a.ex')), filter.end()]))).toBe(
    '["https://a.ex',
  );
});

describe.each(RUNTIMES)("on %s", (runtime) => {
  const start = gatewaysOn(runtime);

  test.each([
    ["application/json; charset=utf-8", true, true],
    ["application/vnd.npm.install-v1+json", true, true],
    ["application/x-ndjson", true, true],
    ["application/octet-stream", true, false],
    ["application/json", false, false],
  ])(
    "in %s, with rewriteUrls: %s, whether a URL is rewritten: %s",
    async (type, rewriteUrls, isRewritten) => {
      const url = await serving((_, response) =>
        response
          .setHeader("content-type", type)
          .setHeader("content-digest", "sha-256=:AA==:")
          .end(`["${url}/a"]`),
      );
      const gateway = await start(taper, [{ name: "acme/api", url, rewriteUrls }]);
      const response = await fetchOnce(gateway.urlOf("acme/api"), { headers });
      expect(await response.json()).toEqual([`${isRewritten ? gateway.urlOf("acme/api") : url}/a`]);
      expect(response.headers.has("content-digest")).toBe(!isRewritten);
    },
  );

  test("a compressed reply is rewritten, and a secret that is a URL below the upstream's stays masked", async () => {
    const url = await serving((_, response) =>
      response
        .writeHead(200, { "content-type": "application/json", "content-encoding": "gzip" })
        .end(gzipSync(JSON.stringify([`${url}/a`, secret]))),
    );
    const secret = `${url}/hooks/0123456789`;
    const gateway = await start(taper, [{ name: "acme/api", url, secret, rewriteUrls: true }]);
    const response = await fetchOnce(gateway.urlOf("acme/api"), { headers });
    expect(await response.json()).toEqual([`${gateway.urlOf("acme/api")}/a`, "*".repeat(secret.length)]);
  });

  test("no byte range is asked for, since the bytes move", async () => {
    const url = await serving((request, response) => response.end(String(request.headers.range)));
    const gateway = await start(taper, [{ name: "acme/api", url, secret: null, rewriteUrls: true }]);
    const response = await fetchOnce(gateway.urlOf("acme/api"), {
      headers: { ...headers, range: "bytes=2-" },
    });
    expect(await response.text()).toBe("undefined");
  });

  test("with confineRedirects, a client that keeps Authorization reaches no other host", async () => {
    const seen = [];
    const elsewhere = await serving((request, response) => {
      seen.push(request.headers.authorization);
      response.end();
    });
    const url = await serving((request, response) =>
      response.writeHead(302, { location: request.url === "/away" ? elsewhere : "/away" }).end(),
    );
    const gateway = await start(taper, [
      { name: "acme/open", url },
      { name: "acme/confined", url, confineRedirects: true },
    ]);
    async function follow(from) {
      const response = await fetchOnce(from, { headers, redirect: "manual" });
      return response.status === 302 ? follow(response.headers.get("location")) : response;
    }

    const refusal = await follow(`${gateway.urlOf("acme/confined")}/first`);
    expect([refusal.status, seen]).toEqual([403, []]);
    expect((await refusal.json()).message).toContain("outside its url");
    await follow(`${gateway.urlOf("acme/open")}/first`);
    expect(seen).toEqual([headers.authorization]);
  });
});
