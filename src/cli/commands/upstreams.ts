// `taper upstreams`: the upstreams of a gateway that the caller may use.

import type { Command } from "commander";
import { TaperClient } from "../../client/index.js";
import { DISCOVERY_PATH, type ListedUpstream, listingSchema } from "../../gateway/discovery.js";
import { validate } from "../../support/schema.js";
import { hasStatus } from "../../tools/refusals.js";
import { connect, remote, timeoutOf } from "../connection/connection.js";
import { showing, table } from "../output/output.js";
import { askTrusting } from "../run/gateway-trust.js";
import { reachesUpstream } from "../run/reach.js";
import { gatewayUrlOf, type UpstreamOptions, withGateway } from "../run/upstreams.js";

/** The upstreams that admit the token's subject. `through` is the one whose audience the token has, if any. */
async function askGateway(
  gateway: string,
  token: string,
  through: string | undefined,
  options: UpstreamOptions,
): Promise<ListedUpstream[]> {
  const path = DISCOVERY_PATH + (through ? `?${new URLSearchParams({ through })}` : "");
  const { answer } = await askTrusting(gateway, options, (exchange) =>
    new TaperClient({ url: gateway, token, timeoutMs: timeoutOf(options), exchange }).request("GET", path),
  ).catch((cause: unknown) => {
    const hint = hasStatus(cause, 404) ? "one before 0.3 cannot" : "see --gateway";
    throw new Error(`the gateway at ${gateway} did not list its upstreams; ${hint}`, { cause });
  });
  return validate(listingSchema, answer).items;
}

async function usableUpstreams(options: UpstreamOptions): Promise<{ items: ListedUpstream[] }> {
  const gateway = gatewayUrlOf(options);
  const client = await connect(options);
  const { accessRule, aud } = await client.whoami();
  const everyUpstream = `${gateway}/upstreams`;
  // A job's token cannot get a child for another audience than its own.
  const own = aud?.find((audience) => audience.startsWith(`${everyUpstream}/`));
  if (aud && !own) return { items: [] };
  // The gateway need only learn who is asking, so it gets a token that can do nothing.
  const { token } = await client.narrow({ limitAllow: [], audience: own ?? everyUpstream, expiresIn: "1m" });
  const items: ListedUpstream[] = [];
  for (const item of await askGateway(gateway, token, own?.slice(everyUpstream.length + 1), options)) {
    const isAudience = aud?.includes(`${everyUpstream}/${item.name}`) ?? true;
    if (isAudience && (await reachesUpstream(accessRule, item.name))) items.push(item);
  }
  return { items };
}

export function addUpstreamsCommand(program: Command): void {
  withGateway(remote(program, "upstreams", "list the upstreams of a gateway that you may use")).action(
    showing(usableUpstreams, ({ items }) => table(items, { NAME: "name", PROTOCOL: "protocol", URL: "url" })),
  );
}
