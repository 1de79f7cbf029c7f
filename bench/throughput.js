import { newId } from "../dist/support/bytes.js";
import { cycling, load, request } from "./load.js";
import { forward, forwardsWithNewTokens, mint, now, seed, times } from "./material.js";
import { median, ROUNDS, SECONDS, table, verdict, whole } from "./report.js";
import { basic, bearer, newFolder, PASSWORD, start, startTaper } from "./servers.js";

const JSON_TYPE = { "content-type": "application/json" };
const OIDC_CLIENT = { ...basic("bench", "secret"), "content-type": "application/x-www-form-urlencoded" };
const GRANT = "grant_type=client_credentials&scope=read";

const TARGETS = [
  ["Re-issue", "oidc-provider grant", 3],
  ["Re-issue", "Hono JSON echo", 0.6],
  ["/forward, token seen before", "oidc-provider introspection", 4.5],
  ["/forward, token seen before", "Hono route", 0.8],
  ["/forward, every token new", "oidc-provider introspection", 2],
  ["/forward, every token new, 1,000,000 revoked", "/forward, every token new", 0.9],
  ["/forward, 200-entry rule", "/forward, token seen before", 0.5],
  ["Repeated Basic login", "oidc-provider grant", 2],
];

export async function throughput() {
  const crowdedFolder = newFolder();
  await seed(crowdedFolder, "revocations", 1_000_000, () => ({ id: newId(), expiresAt: now + 7200 }));
  const servers = [
    await startTaper(),
    await startTaper(),
    await startTaper(crowdedFolder),
    await start("rivals/hono.js"),
    await start("rivals/oidc-provider.js"),
  ];
  // `twin` does the same work as `crowded` and no other, so that they differ only in the revoked set.
  const [taper, twin, crowded, hono, oidc] = servers;

  const accessRule = { allow: ["all:acme", "read:corp"], deny: ["delete:corp"] };
  await taper.call("PUT", "/users/acme/job?allowCrossOrganizationAccess=true", basic("system/admin"), {
    password: PASSWORD,
    accessRule,
  });
  const { token } = await taper.call("POST", "/login", basic("acme/job"));
  const narrowing = JSON.stringify({
    limitAllow: ["read:acme/shop", "read:corp"],
    extraDeny: ["delete:acme"],
  });
  // The request matches only the last of the allow entries.
  const large = {
    allow: times(180, (i) => `read:acme/project-${i}`),
    deny: times(20, (i) => `all:/secrets/acme/vault-${i}/*`),
  };
  // Twenty times what the cache of opened tokens holds, so none is ever found there.
  const unseen = await forwardsWithNewTokens(200_000);
  const nextUnseen = cycling(unseen);
  const always = (one) => async () => () => one;

  const work = {
    "Hono route": [hono, always(request("GET", "/bare"))],
    "/forward, token seen before": [taper, always(forward(await mint()))],
    "/forward, 200-entry rule": [taper, always(forward(await mint(large), "/projects/acme/project-179"))],
    "oidc-provider introspection": [
      oidc,
      async () => {
        // Its memory keeps only recent tokens, and an inactive one would be quicker to answer for.
        const form = `token=${(await oidc.call("POST", "/token", OIDC_CLIENT, GRANT)).access_token}`;
        if (!(await oidc.call("POST", "/token/introspection", OIDC_CLIENT, form)).active)
          throw new Error("the token is inactive");
        return always(request("POST", "/token/introspection", OIDC_CLIENT, form))();
      },
    ],
    "/forward, every token new": [twin, async () => nextUnseen],
    "/forward, every token new, 1,000,000 revoked": [crowded, async () => nextUnseen],
    "Hono JSON echo": [hono, always(request("POST", "/echo", JSON_TYPE, narrowing))],
    "Re-issue": [taper, always(request("POST", "/login", { ...bearer(token), ...JSON_TYPE }, narrowing))],
    "oidc-provider grant": [oidc, always(request("POST", "/token", OIDC_CLIENT, GRANT))],
    "Repeated Basic login": [taper, always(request("POST", "/login", basic("acme/job")))],
  };

  const rounds = Object.fromEntries(Object.keys(work).map((name) => [name, []]));
  // Rounds below zero warm up.
  for (let round = -5; round < ROUNDS; round++) {
    for (const [name, [server, prepare]] of round % 2
      ? Object.entries(work).reverse()
      : Object.entries(work)) {
      const [next, cpuBefore] = [await prepare(), server.cpuSeconds()];
      const result = await load(server.url, next, { seconds: SECONDS });
      if (round >= 0)
        rounds[name].push({ ...result, busy: (server.cpuSeconds() - cpuBefore) / result.elapsed });
    }
  }

  const of = (name, field) => rounds[name].map((result) => result[field]);
  table(
    ["Work", "2xx a second", "Slowest to fastest round", "Server's core busy", "Other answers"],
    Object.keys(work).map((name) => [
      name,
      whole(median(of(name, "rate"))),
      `${whole(Math.min(...of(name, "rate")))} to ${whole(Math.max(...of(name, "rate")))}`,
      `${whole(100 * median(of(name, "busy")))}%`,
      of(name, "failed").reduce((sum, failed) => sum + failed),
    ]),
  );
  const [readyS, peakMb] = [crowded.readyMs / 1000, crowded.peakMb()];
  table(
    ["Work", "Against", "Target", "Measured", ""],
    [
      ...TARGETS.map(([name, base, target]) => {
        // Round by round, so that a machine whose speed drifts affects both sides alike.
        const ratio = median(of(name, "rate").map((rate, round) => rate / of(base, "rate")[round]));
        return [name, base, `${target} ×`, `${ratio.toFixed(2)} ×`, verdict(ratio >= target)];
      }),
      ["1,000,000 revoked", "peak resident memory", "250 MB", `${whole(peakMb)} MB`, verdict(peakMb < 250)],
      ["1,000,000 revoked", "time until ready", "5 s", `${readyS.toFixed(1)} s`, verdict(readyS <= 5)],
    ],
  );
  await Promise.all(servers.map((server) => server.stop()));
}
