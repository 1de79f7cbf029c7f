// `taper gateway`. The gateway itself is imported late, since `taper --help` loads this file too.

import { setTimeout as sleep } from "node:timers/promises";
import { type Command, Option } from "commander";
import { TaperClient } from "../../client/index.js";
import { readOption } from "../../guard/options.js";
import { notice } from "../../runtime/node/observing/log.js";
import { readCertificates } from "../../runtime/node/outbound.js";
import { DEFINITIONS } from "../../settings/definitions.js";
import {
  baseUrl,
  integer,
  longSecret,
  networks,
  type RawValue,
  seconds,
  text,
} from "../../settings/values.js";
import { explain, invalid, withErrorPrefix } from "../../support/errors.js";
import { exchange } from "../connection/transport.js";

interface GatewayFlags {
  readonly url: string;
  readonly caCert?: string;
  readonly host: string;
  readonly port: string;
  readonly publicUrl?: string;
  readonly authorizationServer?: string;
  readonly tlsCert?: string;
  readonly tlsKey?: string;
  readonly trustedProxies?: string;
  readonly drainTimeout?: string;
}

const SESSION_SECRET = "TAPER_GATEWAY_SESSION_SECRET";
const LONGEST_DRAIN = 86_400;

function drainMs(raw: RawValue): number {
  const timeout = seconds(0)(raw);
  if (timeout > LONGEST_DRAIN) throw invalid("must not be longer than a day");
  return timeout * 1000;
}

/** A script may start Taper and the gateway together, so Taper gets a few seconds. The gateway runs on either way. */
async function warnIfUnreachable(client: TaperClient, triesLeft = 5): Promise<void> {
  try {
    await client.request("GET", "/healthz");
  } catch (error) {
    if (triesLeft === 0)
      return notice(
        `warning: Taper does not answer, so every request is refused; see --url: ${explain(error)}`,
      );
    await sleep(1000, undefined, { ref: false });
    await warnIfUnreachable(client, triesLeft - 1);
  }
}

async function gateway(file: string, flags: GatewayFlags): Promise<void> {
  const [{ runGateway }, { askingAt }, { TAPER_TIMEOUT_MS }] = await Promise.all([
    import("../../runtime/node/gateway/lifecycle.js"),
    import("../../runtime/node/gateway/asking.js"),
    import("../../gateway/route.js"),
  ]);
  if ((flags.tlsCert === undefined) !== (flags.tlsKey === undefined))
    throw invalid("--tls-cert and --tls-key: give both or neither");
  const url = withErrorPrefix("--url", () => baseUrl(flags.url));
  const fetch = await askingAt(url, flags.caCert ? readCertificates(flags.caCert) : undefined);
  notice(`the gateway asks the Taper at ${url}`);
  void warnIfUnreachable(
    new TaperClient({ url, timeoutMs: TAPER_TIMEOUT_MS, exchange: exchange(flags.caCert || undefined) }),
  );
  await runGateway({
    file,
    taper: { url, timeoutMs: TAPER_TIMEOUT_MS, fetch },
    host: withErrorPrefix("--host", () => text(flags.host)),
    port: withErrorPrefix("--port", () => integer(0, 65_535)(flags.port)),
    publicUrl: readOption("--public-url", flags.publicUrl, baseUrl),
    authorizationServer: readOption("--authorization-server", flags.authorizationServer, baseUrl),
    tlsCert: readOption("--tls-cert", flags.tlsCert, text),
    tlsKey: readOption("--tls-key", flags.tlsKey, text),
    trustedProxies: readOption("--trusted-proxies", flags.trustedProxies, networks) ?? [],
    drainMs: readOption("--drain-timeout", flags.drainTimeout, drainMs),
    sessionSecret: readOption(SESSION_SECRET, process.env[SESSION_SECRET], longSecret),
  });
}

export function addGatewayCommand(program: Command): void {
  program
    .command("gateway <file>")
    .description("hold the secrets of other APIs, and let tokens use them; the file is YAML or JSON")
    .addOption(new Option("--url <url>", "where Taper is").env("TAPER_URL").default("http://127.0.0.1:8080"))
    .addOption(new Option("--ca-cert <file>", "the CA that signed Taper's certificate").env("TAPER_CA_CERT"))
    .option("--host <address>", DEFINITIONS.host.help, "127.0.0.1")
    .option("--port <port>", DEFINITIONS.port.help, "8090")
    .option("--public-url <url>", "where jobs reach the gateway (default: where it listens)")
    .addOption(new Option("--tls-cert <value>", DEFINITIONS.tlsCert.help).env("TAPER_TLS_CERT"))
    .addOption(new Option("--tls-key <value>", DEFINITIONS.tlsKey.help).env("TAPER_TLS_KEY"))
    .option("--trusted-proxies <list>", DEFINITIONS.trustedProxies.help)
    .option("--authorization-server <url>", "where MCP clients reach Taper (default: --url)")
    .option("--drain-timeout <duration>", "how long open requests may go on after SIGTERM (default: 7s)")
    .action(gateway);
}
