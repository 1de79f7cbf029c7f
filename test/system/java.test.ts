import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { MANAGEMENT, ok, SELF_SERVICE } from "../support/api.js";
import { launch, succeeds } from "../support/processes.js";
import { RUNTIMES, sharedTaper } from "../support/runtimes.js";
import { ROOT, scratch } from "../support/scratch.js";

const classes = scratch();
beforeAll(() => succeeds(launch("javac", ["-d", classes, join(ROOT, "examples/arrowhead/Provider.java")])));
const provider = (env) =>
  launch("java", ["-cp", classes, "Provider"], { env: { ...env, LC_ALL: "C.UTF-8" } });

describe.each(RUNTIMES)("the JDK reads tokens from %s", (runtime) => {
  const taper = sharedTaper(runtime);
  let caller;
  let PUBLIC_KEY;
  const generate = async (tokenVariant) => {
    const list = [
      { tokenVariant, consumer: "Meter", provider: "Boiler", target: "heat", scope: "read-level" },
    ];
    return (await ok(taper.post(`${MANAGEMENT}/generate`, caller, { list }), 201)).entries[0].token;
  };
  beforeAll(async () => {
    caller = await taper.user("plant/Meter");
    PUBLIC_KEY = (await taper.get(`${SELF_SERVICE}/public-key`, caller)).text;
  });

  test("and refuses an altered one", async () => {
    const [header, , signature] = (await generate("RSA_SHA256_JSON_WEB_TOKEN_AUTH")).split(".");
    const { code, stderr } = await provider({ PUBLIC_KEY, TOKEN: `${header}.e30.${signature}` }).ended;
    expect([code, stderr]).toEqual([1, expect.stringContaining("signature is wrong")]);
  });

  test.each([
    [undefined, undefined],
    ["AES/ECB/PKCS5Padding", "sixteen-bytes-é"],
    ["AES/CBC/PKCS5Padding", "twenty-four-bytes-of-key"],
    ["A256GCM", "thirty-two bytes of key material"],
  ])("under %s", async (algorithm, key) => {
    const env = {};
    if (algorithm) {
      const { entries } = await ok(
        taper.post(`${MANAGEMENT}/encryption-key`, caller, {
          list: [{ systemName: "Boiler", key, algorithm }],
        }),
        201,
      );
      Object.assign(env, { ALGORITHM: algorithm, KEY: key, IV: entries[0].keyAdditive });
    }
    const text = await succeeds(
      provider({ ...env, TOKEN: await generate("BASE64_SELF_CONTAINED_TOKEN_AUTH") }),
    );
    expect(text).toBe(`LOCAL|Meter|Boiler|heat|read-level|SERVICE_DEF|${taper.in(60)}`);
    for (const bits of [256, 512]) {
      const claims = await succeeds(
        provider({ ...env, PUBLIC_KEY, TOKEN: await generate(`RSA_SHA${bits}_JSON_WEB_TOKEN_AUTH`) }),
      );
      expect(JSON.parse(claims)).toMatchObject({
        psn: "Boiler",
        csn: "Meter",
        tan: "heat",
        sco: "read-level",
      });
    }
  });
});
