import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { noProxyVariables } from "../../src/cli/run/no-proxy.js";
import { scratch } from "../support/scratch.js";

const HOME = scratch();
const both = (list) => ({ no_proxy: list, NO_PROXY: list });

test.each([
  [{}, both("127.0.0.1")],
  [{ NO_PROXY: "a.test, .b.test" }, both("a.test,.b.test,127.0.0.1")],
  [{ no_proxy: "127.0.0.1,a.test", NO_PROXY: "" }, both("127.0.0.1,a.test")],
  [
    { no_proxy: "a.test", NO_PROXY: "b.test" },
    { no_proxy: "a.test,127.0.0.1", NO_PROXY: "b.test,127.0.0.1" },
  ],
  [{ no_proxy: "*" }, both("*")],
  [{ npm_config_noproxy: "a.test" }, { ...both("127.0.0.1"), npm_config_noproxy: "a.test,127.0.0.1" }],
])("a gateway on loopback is added to %j", (env, expected) => {
  expect(noProxyVariables(["http://127.0.0.1:8090", "http://127.0.0.1:8080"], { HOME, ...env })).toEqual(
    expected,
  );
});

test.each(['noproxy = "a.test, b.test" ; ours\r\n', "; noproxy=c.test\nnoproxy[]=a.test\nnoproxy[]=b.test"])(
  "npm's own list is kept from an .npmrc of %j",
  (npmrc) => {
    const home = scratch();
    writeFileSync(join(home, ".npmrc"), npmrc);
    const { npm_config_noproxy } = noProxyVariables(["http://localhost:8090"], { HOME: home });
    expect(npm_config_noproxy).toBe("a.test,b.test,localhost");
  },
);

test("an IPv6 address is given with and without brackets", () => {
  expect(noProxyVariables(["http://[::1]:8090"], { HOME })).toEqual(both("::1,[::1]"));
});

test("a gateway elsewhere is left to the proxy", () => {
  expect(noProxyVariables(["https://gateway.example"], {})).toEqual({});
});
