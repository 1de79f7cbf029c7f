// Works out the rules that make git rewrite each spelling of an upstream's URL to the gateway's.
//
// Git rewrites a URL once, by the longest prefix that matches. Of two equal prefixes the first wins, and the user's
// files are read before the environment. So each prefix is also given with every character that may come next.

export type Direction = "fetch" | "push";

/** One `url.<base>.insteadOf`, or for a push `url.<base>.pushInsteadOf`. */
export interface Rewrite {
  readonly direction: Direction;
  readonly prefix: string;
  readonly base: string;
}

export interface OwnRewrite extends Rewrite {
  /** False if it is in a file that git includes only in other repositories. */
  readonly appliesHere: boolean;
}

export interface GitUpstream {
  /** At the gateway. */
  readonly url: string;
  readonly gitUrl: string;
}

interface Place {
  /** All that comes before the path, as it was written. */
  readonly head: string;
  readonly hostname: string;
  /** Undefined unless it is HTTP, since a host's SSH port has nothing to do with the upstream's. */
  readonly port: string | undefined;
  readonly path: string;
}

const NEXT_CHARACTERS = [..."abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_./~%+"];
const WITH_SCHEME = /^(?<scheme>[a-z+]+):\/\/(?:[^/]*@)?(?<host>\[[^\]]+\]|[^/:]+)(?::(?<port>\d*))?\/+/i;
const LIKE_SCP = /^(?:[^/:]*@)?(?<host>\[[^\]]+\]|[^/:]+):(?!\/\/)\/?/;

function placeOf(url: string): Place | undefined {
  const match = WITH_SCHEME.exec(url) ?? LIKE_SCP.exec(url);
  if (!match) return undefined;
  const { scheme = "", host = "", port = "" } = match.groups ?? {};
  return {
    head: match[0],
    hostname: host.toLowerCase(),
    port: /^https?$/i.test(scheme) ? port.replace(/^(80|443)$/, "") : undefined,
    path: url.slice(match[0].length),
  };
}

function isOnHost({ hostname, port }: Place, { gitUrl }: GitUpstream): boolean {
  const host = placeOf(`${gitUrl}/`);
  return hostname === host?.hostname && (port === undefined || port === host.port);
}

/** The upstream's path on its host. It may itself be a repository, which hosts take with or without `.git`. */
export function rootsOf({ gitUrl }: GitUpstream): string[] {
  const root = new URL(gitUrl).pathname.slice(1).replace(/\.git$/, "");
  return root === "" ? [""] : [root, `${root}.git`];
}

function usualHeads({ gitUrl }: GitUpstream): string[] {
  const { origin, hostname, port } = new URL(gitUrl);
  const overHttp = port ? [] : [`http://${hostname}/`, `https://${hostname}/`, `https://${hostname}:443/`];
  const overSsh = [hostname, `git@${hostname}`].flatMap((login) => [
    `${login}:`,
    `${login}:/`,
    `ssh://${login}/`,
    `ssh://${login}:22/`,
    `git+ssh://${login}/`,
  ]);
  return [`${origin}/`, `git://${hostname}/`, ...overHttp, ...overSsh];
}

function rewritten(url: string, direction: Direction, rules: readonly Rewrite[]): string {
  const [rule] = rules
    .filter((rule) => rule.direction === direction && url.startsWith(rule.prefix))
    .sort((a, b) => b.prefix.length - a.prefix.length);
  if (rule) return rule.base + url.slice(rule.prefix.length);
  return direction === "push" ? rewritten(url, "fetch", rules) : url;
}

export class GitUrls {
  readonly #upstreams: readonly GitUpstream[];
  readonly #own: readonly OwnRewrite[];
  readonly #prefixes: readonly string[];

  /** A prefix has no wildcard for a user's name, so those are learnt from `seen`: any words, of which some are URLs. */
  constructor(upstreams: readonly GitUpstream[], own: readonly OwnRewrite[], seen: readonly string[]) {
    this.#upstreams = upstreams.toSorted((a, b) => b.gitUrl.length - a.gitUrl.length);
    this.#own = own;
    const known = [...seen, ...own.flatMap(({ prefix, base }) => [prefix, base])];
    const heads = [...upstreams.flatMap(usualHeads), ...known.flatMap((url) => placeOf(url)?.head ?? [])];
    const prefixes = [
      ...heads.flatMap((head) => this.#rootsBelow(head, head)),
      // A shorthand such as gh: is one more spelling of the host.
      ...own.flatMap(({ prefix, base }) =>
        placeOf(base) ? this.#rootsBelow(prefix, base) : this.#rootsBelow(`${prefix}/`, `${base}/`),
      ),
      ...own.map(({ prefix }) => prefix),
    ];
    this.#prefixes = [...new Set(prefixes)];
  }

  /** The prefixes that must lead to the gateway. */
  prefixes(direction: Direction): string[] {
    return this.#prefixes.filter((prefix) => this.#destination(prefix, direction) !== undefined);
  }

  /** Whether `prefix` may be the whole URL of a repository at the gateway, which no longer prefix would match. */
  mayBeWhole(prefix: string, direction: Direction): boolean {
    return /[^/]$/.test(this.#destination(prefix, direction) ?? "/");
  }

  /** A rule for /acme also catches /acme-labs, so such a neighbour is sent where the user's own rules would send it. */
  rewrites(direction: Direction): Rewrite[] {
    const here = this.#own.filter(({ appliesHere }) => appliesHere);
    const longer = (prefix: string): string[] => [prefix, ...NEXT_CHARACTERS.map((next) => prefix + next)];
    return Array.from(new Set(this.prefixes(direction).flatMap(longer)), (prefix) => ({
      direction,
      prefix,
      base: this.#destination(prefix, direction) ?? rewritten(prefix, direction, here),
    }));
  }

  /** How each upstream's root is written after `prefix`, which stands for the URL `meaning`. */
  #rootsBelow(prefix: string, meaning: string): string[] {
    const place = placeOf(meaning);
    if (!place) return [];
    return this.#upstreams
      .filter((upstream) => isOnHost(place, upstream))
      .flatMap(rootsOf)
      .flatMap((root) => (root === "" ? [root] : [root, `${root}/`]))
      .filter((root) => root.startsWith(place.path))
      .map((root) => prefix + root.slice(place.path.length));
  }

  #destination(url: string, direction: Direction): string | undefined {
    return this.#atGateway(url) ?? this.#atGateway(rewritten(url, direction, this.#own));
  }

  #atGateway(url: string): string | undefined {
    const place = placeOf(url);
    if (!place) return undefined;
    for (const upstream of this.#upstreams.filter((upstream) => isOnHost(place, upstream))) {
      for (const root of rootsOf(upstream)) {
        if (root === "") return `${upstream.url}/${place.path}`;
        if (`${place.path}/`.startsWith(`${root}/`)) return upstream.url + place.path.slice(root.length);
      }
    }
    return undefined;
  }
}
