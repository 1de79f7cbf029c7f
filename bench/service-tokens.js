import { fingerprint, newId } from "../dist/support/bytes.js";
import { now, seed, times } from "./material.js";
import { table, timed, whole } from "./report.js";
import { basic, newFolder, PASSWORD, startTaper } from "./servers.js";

const BASE = "/consumerauthorization/authorization/mgmt/token";
const caller = basic("plant/Meter");
const pagination = { page: 0, size: 100 };

const QUERIES = {
  "one consumer of 1,000": { consumer: "Consumer7" },
  "two providers of 100, and a token type": {
    provider: ["Provider1", "Provider2"],
    tokenType: "TIME_LIMITED_TOKEN",
  },
  "a token type alone, which has no index": { tokenType: "TIME_LIMITED_TOKEN" },
};

const record = (i) => ({
  ...{
    reference: newId(),
    hash: fingerprint(String(i)),
    organization: "plant",
    requester: "Meter",
    lineage: `["${newId()}"]`,
  },
  ...{
    tokenType: i % 3 ? "SELF_CONTAINED_TOKEN" : "TIME_LIMITED_TOKEN",
    variant: i % 3 ? "BASE64_SELF_CONTAINED_TOKEN_AUTH" : "TIME_LIMITED_TOKEN_AUTH",
  },
  ...{
    consumerCloud: "LOCAL",
    consumerOrganization: "plant",
    consumer: `Consumer${i % 1000}`,
    provider: `Provider${i % 100}`,
  },
  ...{
    targetType: "SERVICE_DEF",
    target: `service${i % 50}`,
    createdAt: now - 1000 + Math.floor(i / 1000),
    expiresAt: now + 7200,
  },
});

async function startWithUser(folder) {
  const taper = await startTaper(folder);
  await taper.call("PUT", "/users/plant/Meter", basic("system/admin"), {
    password: PASSWORD,
    accessRule: { allow: "all:plant" },
  });
  return taper;
}

export async function serviceTokens() {
  const rows = [];
  const taper = await startWithUser();
  for (const tokenVariant of [
    "TIME_LIMITED_TOKEN_AUTH",
    "USAGE_LIMITED_TOKEN_AUTH",
    "RSA_SHA256_JSON_WEB_TOKEN_AUTH",
  ]) {
    const list = times(1000, (i) => ({
      tokenVariant,
      consumer: "Meter",
      provider: `Provider${i % 100}`,
      target: "heat",
      scope: "read",
    }));
    rows.push([
      `1,000 in one call, \`${tokenVariant}\``,
      await timed(() => taper.call("POST", `${BASE}/generate`, caller, { list })),
    ]);
  }
  await taper.stop();

  for (const size of [100_000, 1_000_000]) {
    const folder = newFolder();
    await seed(folder, "serviceTokens", size, record);
    const filled = await startWithUser(folder);
    for (const [name, filters] of Object.entries(QUERIES)) {
      const ms = await timed(() => filled.call("POST", `${BASE}/query`, caller, { ...filters, pagination }));
      rows.push([`Page of 100 from ${whole(size)}: ${name}`, ms]);
    }
    await filled.stop();
  }
  table(
    ["Service tokens, on SQLite", "Whole request"],
    rows.map(([name, ms]) => [name, `${whole(ms)} ms`]),
  );
}
