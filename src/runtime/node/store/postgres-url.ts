// Reads the security parameters of a PostgreSQL URL, which pg does not read as psql does.
//
// They mean what they mean to psql, with one exception. To pg, a mode that is written out has always verified the
// server in full, and people rely on that. So `require` and `verify-ca` go on doing so, as do `allow` and `prefer`
// towards another machine, unless the URL says `uselibpqcompat=true`.

import { readFileSync } from "node:fs";
import type { ConnectionOptions } from "node:tls";
import pg from "pg";
import { invalid, withErrorPrefix } from "../../../support/errors.js";
import { quote } from "../../../support/text.js";
import { type ConnectionSecurity, lostProtection } from "./postgres-protections.js";

/** `no-verify` is pg's own name for what psql calls `require`. */
const MODES = ["disable", "allow", "prefer", "require", "verify-ca", "verify-full", "no-verify"];
const TLS_VERSIONS = ["TLSv1", "TLSv1.1", "TLSv1.2", "TLSv1.3"];

/** The parameters that this file reads. pg does not get to see them. */
const HONOURED =
  /^(ssl(mode|rootcert|cert|key|negotiation|_min_protocol_version)?|uselibpqcompat|channel_binding)(=|$)/;

const LOOPBACK = /^(localhost|127(\.\d+){3}|::1)$/;

/** False is no TLS. */
export type Tls = ConnectionOptions | false;

export interface PostgresTarget {
  readonly config: pg.ClientConfig;
  /** The ways to connect, with TLS or without, in the order in which to try them. */
  readonly ways: readonly Tls[];
  readonly channelBinding: "disable" | "prefer" | "require";
}

/** A parameter of the URL, or else psql's environment variable for it. */
function settingOf(query: URLSearchParams, env: NodeJS.ProcessEnv, name: string): string | undefined {
  return query.getAll(name).at(-1) || env[`PG${name.replaceAll("_", "").toUpperCase()}`] || undefined;
}

function transportOf(host: string, ways: readonly Tls[]): ConnectionSecurity {
  return {
    isSocket: host.startsWith("/"),
    mayUseTls: ways.some(Boolean),
    mayBePlain: ways.includes(false),
    isVerified: ways.every((tls) => tls && tls.rejectUnauthorized !== false && !tls.checkServerIdentity),
  };
}

function oneOf<const Value extends string>(name: string, value: string, values: readonly Value[]): Value {
  const known = values.find((candidate) => candidate === value);
  if (known === undefined) throw invalid(`${name} must be one of ${values.join(", ")}`);
  return known;
}

function hostOf(connectionString: string): string {
  try {
    return new pg.Client({ connectionString, ssl: false, sslnegotiation: "postgres" }).host;
  } catch {
    // Not quoted, since it may hold a password.
    throw invalid("is not a valid URL; percent-encode any of / ? # @ in its password");
  }
}

/** The mode that pg's own `ssl` parameter, or the mere naming of a file, stands for. */
function impliedMode(query: URLSearchParams): string | undefined {
  const ssl = query.get("ssl");
  if (["sslrootcert", "sslcert", "sslkey"].some((name) => query.get(name))) return "verify-full";
  if (ssl) return ssl === "no-verify" ? ssl : /^(0|false)$/.test(ssl) ? "disable" : "verify-full";
  return query.get("sslnegotiation") === "direct" ? "verify-full" : undefined;
}

export function readPostgresUrl(url: string, env: NodeJS.ProcessEnv = process.env): PostgresTarget {
  const [, base = "", search = ""] = /^([^?#]*)\??([^#]*)/.exec(url) ?? [];
  const others = search.split("&").filter((parameter) => parameter && !HONOURED.test(parameter));
  const connectionString = others.length > 0 ? `${base}?${others.join("&")}` : base;
  const host = hostOf(connectionString);
  const query = new URLSearchParams(search);
  const setting = (name: string): string | undefined => settingOf(query, env, name);
  function assertNothingLost(ways: readonly Tls[]): void {
    const lost = lostProtection(new URLSearchParams(others.join("&")), setting, transportOf(host, ways));
    if (lost === undefined) return;
    throw invalid(
      `Taper cannot honour ${quote(lost)}; remove it from the URL or the environment, and use sslmode=verify-full or channel_binding=require`,
    );
  }
  const file = (name: string): string | undefined => {
    const path = setting(name);
    return path && withErrorPrefix(name, () => readFileSync(path, "utf8"));
  };

  // pg takes PGSSLMODE=allow for no mode at all.
  const inherited = env.PGSSLMODE === "allow" ? undefined : env.PGSSLMODE || undefined;
  const mode = query.getAll("sslmode").at(-1) || impliedMode(query) || inherited;
  if (mode !== undefined) oneOf("sslmode", mode, MODES);
  const channelBinding = oneOf("channel_binding", setting("channel_binding") ?? "disable", [
    "disable",
    "prefer",
    "require",
  ]);
  if (mode === "disable" || host.startsWith("/")) {
    if (channelBinding === "require")
      throw invalid("channel_binding=require needs TLS, which sslmode=disable and Unix sockets do not use");
    assertNothingLost([false]);
    return { config: { connectionString }, ways: [false], channelBinding };
  }

  const systemRoots = setting("sslrootcert") === "system";
  const ca = systemRoots ? undefined : file("sslrootcert");
  const oldestTls = oneOf(
    "ssl_min_protocol_version",
    setting("ssl_min_protocol_version")?.replace(/^tlsv/i, "TLSv") ?? "TLSv1.2",
    TLS_VERSIONS,
  );
  const verified: ConnectionOptions = {
    ca,
    cert: file("sslcert"),
    key: file("sslkey"),
    // Node's own minimum is 1.2, and is never lowered.
    ...(oldestTls === "TLSv1.3" && { minVersion: oldestTls }),
  };
  const anyName = { ...verified, checkServerIdentity: () => undefined };
  const unverified = { ...verified, rejectUnauthorized: false };
  const asPsql = query.get("uselibpqcompat") === "true";
  const local = LOOPBACK.test(host);

  function ways(): Tls[] {
    if (systemRoots) return [verified];
    // Plain text first on this machine, where TLS would only cost time.
    if (mode === undefined) return local ? [false, unverified] : [unverified, false];
    if (mode === "no-verify") return [unverified];
    if (mode === "allow" && (asPsql || (local && !ca))) return [false, unverified];
    if (mode === "prefer" && (asPsql || (local && !ca))) return [unverified, false];
    if (mode === "require" && asPsql) return [ca ? anyName : unverified];
    if (mode === "verify-ca" && asPsql) {
      if (!ca) throw invalid("sslmode=verify-ca needs sslrootcert");
      return [anyName];
    }
    return [verified];
  }

  const sslnegotiation = setting("sslnegotiation") as pg.ClientConfig["sslnegotiation"];
  const usable = ways().filter((tls) => tls || channelBinding !== "require");
  assertNothingLost(usable);
  return { config: { connectionString, sslnegotiation }, ways: usable, channelBinding };
}
