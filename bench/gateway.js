// What the gateway costs, beside other ways to relay a request. Each relay shares one core with Taper.

import { randomBytes } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { request } from "./load.js";
import { mint } from "./material.js";
import { compare } from "./rounds.js";
import {
  assertRefuses,
  bearer,
  LOAD_CORE,
  newFolder,
  start,
  startNginx,
  startTaper,
  THIS_CHECKOUT,
} from "./servers.js";
import { EACH } from "./wrk.js";

export const PREFIX = "/upstreams/acme/api";

/** The reply is 1 KB of JSON. */
const REPLY = JSON.stringify({ id: "item", text: "a few plain words, ".repeat(53).slice(0, 1001) });

export function startGateway(taper, url, env = {}, { checkout = THIS_CHECKOUT, ...fields } = {}) {
  const cwd = newFolder();
  const upstream = {
    ...{ name: "acme/api", url, secretVariable: "SECRET", subjects: ["acme/workload:*", "acme/job"] },
    ceiling: { allow: ["all:*"], deny: ["all:/organization/*"] },
    ...fields,
  };
  writeFileSync(join(cwd, "gateway.json"), JSON.stringify({ upstreams: [upstream] }));
  const args = ["gateway", "gateway.json", "--port", "0", "--url", taper.url];
  const secret = `sk-${randomBytes(36).toString("base64url")}`;
  return start(join(checkout, "dist/cli/main.js"), args, { SECRET: secret, ...env }, cwd);
}

/** At its best: it keeps its connections to Taper and to the upstream, and buffers its log. */
function startNginxRelay(taper, upstream) {
  const pool = (name, { url }) =>
    `upstream ${name} { server ${new URL(url).host}; keepalive 64; keepalive_requests 100000000; }`;
  return startNginx(
    (address) => `${pool("taper", taper)} ${pool("api", upstream)}
      server {
        listen ${address};
        access_log access.log combined buffer=64k;
        proxy_http_version 1.1;
        location / {
          auth_request /_taper;
          proxy_set_header Connection "";
          proxy_set_header Authorization "Bearer the-secret";
          proxy_pass http://api;
        }
        location = /_taper {
          internal;
          proxy_pass http://taper/check/forwarded/-;
          proxy_pass_request_body off;
          proxy_set_header Connection "";
          proxy_set_header Content-Length "";
          proxy_set_header X-Forwarded-Method $request_method;
          proxy_set_header X-Forwarded-Uri $request_uri;
          proxy_set_header X-Forwarded-For $remote_addr;
        }
      }`,
  );
}

function startUpstream() {
  return startNginx(
    (address) =>
      `server { listen ${address}; access_log off; default_type application/json; return 200 '${REPLY}'; }`,
    LOAD_CORE,
  );
}

const relayed = (token) => request("GET", `${PREFIX}/items/${EACH}`, bearer(token));

/** For the comparison with another checkout. */
export async function gatewayWork(checkout) {
  const [taper, upstream] = [await startTaper(newFolder(), {}, { checkout }), await startUpstream()];
  const server = await startGateway(taper, upstream.url, {}, { checkout });
  const work = { Gateway: { server, beside: taper, request: relayed(await mint()) } };
  return { work, servers: [server, upstream, taper] };
}

export async function gateway() {
  const [taper, upstream] = [await startTaper(newFolder()), await startUpstream()];
  const [NGINX, BARE, UNDICI] = ["nginx with auth_request", "Bare node:http relay", "Bare relay over undici"];
  const servers = {
    Gateway: await startGateway(taper, upstream.url),
    [NGINX]: await startNginxRelay(taper, upstream),
    [BARE]: await start("rivals/relay.js", [], { UPSTREAM: upstream.url }),
    [UNDICI]: await start("rivals/relay.js", [], { UPSTREAM: upstream.url, CLIENT: "undici" }),
  };
  const token = await mint();
  for (const name of ["Gateway", NGINX]) await assertRefuses(servers[name], `${PREFIX}/items/1`, token);
  const common = { beside: taper, request: relayed(token) };
  await compare(
    Object.fromEntries(Object.entries(servers).map(([name, server]) => [name, { server, ...common }])),
    [
      ["Gateway", BARE, 0.85],
      ["Gateway", NGINX],
      ["Gateway", UNDICI, 0.7],
    ],
  );
  await Promise.all([...Object.values(servers), upstream, taper].map((server) => server.stop()));
}
