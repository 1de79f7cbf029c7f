// Keeps a command's token from a proxy, which could not reach a gateway on this machine anyway.

import { readFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { isDirect } from "../../runtime/node/proxy-choice.js";

/** Some clients want an IPv6 address in brackets, and some without. */
function spellingsOf({ hostname }: URL): string[] {
  return hostname.startsWith("[") ? [hostname.slice(1, -1), hostname] : [hostname];
}

function extended(list: string, hosts: readonly string[]): string {
  // A star means every host only when it stands alone.
  if (list.trim() === "*") return list;
  const entries = list.split(/[,\s]+/).filter(Boolean);
  return [...new Set([...entries, ...hosts])].join();
}

function noProxyIn(npmrc: string): string {
  try {
    const lines = readFileSync(npmrc, "utf8").matchAll(
      /^[ \t]*noproxy(?:\[\])?[ \t]*=[ \t"']*([^"';#\r\n]*)/gm,
    );
    return Array.from(lines, ([, list]) => list).join();
  } catch {
    // npm too passes over a file that it cannot read.
    return "";
  }
}

/** If npm has a list of its own, it ignores `no_proxy`. */
function npmVariables(hosts: readonly string[], env: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
  const named = (pattern: RegExp): [string, string?] | undefined =>
    Object.entries(env).find(([name, value]) => value && pattern.test(name));
  const userFile = named(/^npm_config_userconfig$/i)?.[1] ?? join(env.HOME ?? homedir(), ".npmrc");
  const [name = "npm_config_noproxy", given] = named(/^npm_config_noproxy$/i) ?? [];
  const list = given || noProxyIn(".npmrc") || noProxyIn(userFile);
  return list ? { [name]: extended(list, hosts) } : {};
}

/**
 * Adds to `no_proxy` those of `urls` that `taper run` itself reaches directly. It does so even if no variable names a
 * proxy, since git, curl and npm may have one in their own files.
 */
export function noProxyVariables(urls: readonly string[], env: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
  const hosts = urls
    .flatMap((url) => (URL.canParse(url) ? new URL(url) : []))
    .filter(isDirect)
    .flatMap(spellingsOf);
  if (hosts.length === 0) return {};
  const { no_proxy: lower, NO_PROXY: upper } = env;
  return {
    // Clients differ on which spelling they read first, so a new one must not hide the entries of the other.
    no_proxy: extended(lower || upper || "", hosts),
    NO_PROXY: extended(upper || lower || "", hosts),
    ...npmVariables(hosts, env),
  };
}
