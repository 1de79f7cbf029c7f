// Keeps a command's token from a proxy, which could not reach a gateway on this machine anyway.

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
  const forNpm = Object.entries(env).filter(([name]) => /^npm_config_noproxy$/i.test(name));
  return {
    // Clients differ on which spelling they read first, so a new one must not hide the entries of the other.
    no_proxy: extended(lower || upper || "", hosts),
    NO_PROXY: extended(upper || lower || "", hosts),
    ...Object.fromEntries(forNpm.flatMap(([name, list]) => (list ? [[name, extended(list, hosts)]] : []))),
  };
}
