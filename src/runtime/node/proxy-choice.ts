// Which proxy, if any, the environment names for a URL. NO_PROXY's host names are left to undici.

import { BlockList, isIP } from "node:net";
import { invalid } from "../../support/errors.js";

/** In lower case first, as curl reads them. */
export function proxyVariable(name: string): string {
  return (process.env[name.toLowerCase()] || process.env[name] || "").trim();
}

/** Loopback is never proxied: the proxy would reach its own machine, with the password in hand. */
export function isDirect({ hostname }: URL): boolean {
  const host = hostname.replace(/^\[|\]$/g, "");
  if (isIP(host) === 0) return /(^|\.)localhost\.?$/.test(host);
  const familyOf = (address: string): "ipv4" | "ipv6" => (isIP(address) === 4 ? "ipv4" : "ipv6");
  const direct = new BlockList();
  for (const entry of ["127.0.0.0/8", "::1", "0.0.0.0", "::", ...proxyVariable("NO_PROXY").split(/[,\s]/)]) {
    const [, address = "", bits] = /^([^/]*)(?:\/(\d+))?$/.exec(entry) ?? [];
    const width = isIP(address) === 4 ? 32 : 128;
    if (isIP(address) !== 0 && Number(bits ?? width) <= width)
      direct.addSubnet(address, Number(bits ?? width), familyOf(address));
  }
  return direct.check(host, familyOf(host));
}

export interface ChosenProxy {
  readonly variable: string;
  /** May hold a password, so no message shows it. */
  readonly url: string;
}

export function proxyFor(target: URL): ChosenProxy | undefined {
  const variable = target.protocol === "https:" ? "HTTPS_PROXY" : "HTTP_PROXY";
  const written = proxyVariable(variable);
  if (written === "" || isDirect(target)) return undefined;
  const url = written.includes("://") ? written : `http://${written}`;
  if (!URL.canParse(url) || !/^https?:/i.test(url)) throw invalid(`${variable} is not an http or https URL`);
  return { variable, url };
}
