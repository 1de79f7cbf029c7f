import { afterEach, expect, test, vi } from "vitest";
import { proxyFor } from "../../../src/runtime/node/proxy-choice.js";

afterEach(() => vi.unstubAllEnvs());

test.each([
  ["https://taper.example", true],
  ["https://11.0.0.1", true],
  ["https://10.1.2.3:8443", false],
  ["https://[fd00::1]", false],
  ["https://192.0.2.7", false],
  ["https://localhost", false],
  ["https://127.0.0.2", false],
  ["https://[::1]", false],
  ["https://0.0.0.0", false],
  ["https://[::]", false],
  ["https://localhost.", false],
  ["https://notlocalhost", true],
])("%s goes through the proxy: %s", (url, expected) => {
  vi.stubEnv("https_proxy", "proxy.example:3128");
  vi.stubEnv("no_proxy", "10.0.0.0/8, fd00::/8,192.0.2.7,11.0.0.0/99,.corp.example");
  expect(proxyFor(new URL(url))?.url).toBe(expected ? "http://proxy.example:3128" : undefined);
});

test("a proxy of another kind is refused without showing its password", () => {
  vi.stubEnv("https_proxy", "ftp://me:top-secret@proxy.example");
  expect(() => proxyFor(new URL("https://taper.example"))).toThrow(
    /^HTTPS_PROXY is not an http or https URL$/,
  );
});
