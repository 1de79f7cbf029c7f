// Makes the gateway's URL win over the user's own `insteadOf` and `pushInsteadOf`, and has git confirm that it does.

import { basename } from "node:path";
import { invalid } from "../../support/errors.js";
import { quote } from "../../support/text.js";
import { type FoundSetting, GitProgram, type Setting, withoutLogins } from "./git-program.js";
import { type Direction, type GitUpstream, GitUrls, type OwnRewrite } from "./git-urls.js";

/** The name of the file that holds the rules. A nested run knows the outer one's by it, and need not outdo them. */
export const RULES_FILE = "taper-gateway.gitconfig";

const NAMES = { fetch: "insteadOf", push: "pushInsteadOf" };
const DIRECTIONS = ["fetch", "push"] as const;

type FoundRewrite = OwnRewrite & Pick<FoundSetting, "file">;

function rewritesIn(settings: readonly FoundSetting[]): FoundRewrite[] {
  return settings.flatMap(({ key, value, ...where }) => {
    const [, base, push] = /^url\.(.*)\.(push)?insteadof$/.exec(key) ?? [];
    return base === undefined ? [] : { ...where, base, prefix: value, direction: push ? "push" : "fetch" };
  });
}

function hasRemoteWithManyUrls(settings: readonly FoundSetting[]): boolean {
  const keys = settings.map(({ key }) => key).filter((key) => /^remote\..*\.url$/.test(key));
  return new Set(keys).size < keys.length;
}

export class GitRewrites {
  readonly #upstreams: readonly GitUpstream[];
  readonly #isInstalled: boolean;
  readonly #own: readonly FoundRewrite[];
  readonly #urls: GitUrls;
  readonly #directions: readonly Direction[];

  constructor(upstreams: readonly GitUpstream[], git: GitProgram, command: readonly string[]) {
    this.#upstreams = upstreams;
    this.#isInstalled = git.isInstalled();
    const found = this.#isInstalled ? git.settings() : [];
    const settings = found.filter(({ file = "" }) => basename(file) !== RULES_FILE);
    this.#own = rewritesIn(settings);
    const texts = [...settings.map(({ value }) => value), git.submodules(), ...command];
    this.#urls = new GitUrls(upstreams, this.#own, texts.join(" ").split(/[\s"']+/));
    // Once a pushInsteadOf matches one of a remote's URLs, git no longer pushes to its others.
    const wouldLosePush =
      hasRemoteWithManyUrls(settings) && !this.#own.some(({ direction }) => direction === "push");
    this.#directions = wouldLosePush ? ["fetch"] : DIRECTIONS;
  }

  settings(): Setting[] {
    return this.#directions
      .flatMap((direction) => this.#urls.rewrites(direction))
      .map(({ direction, prefix, base }) => [`url.${base}.${NAMES[direction]}`, prefix]);
  }

  /** Whether one of the user's rules may name a whole repository, so that only an earlier rule can win. */
  mustComeFirst(): boolean {
    return this.#own.some(({ prefix, direction }) => this.#urls.mayBeWhole(prefix, direction));
  }

  /** Throws unless git, with the command's `env`, would take every prefix to the gateway. */
  assertInForce(env: NodeJS.ProcessEnv, inPrivateFolder: (name: string) => string): void {
    if (!this.#isInstalled) return;
    const probes = DIRECTIONS.flatMap((direction) =>
      this.#urls.prefixes(direction).map((prefix) => ({
        direction,
        url: this.#urls.mayBeWhole(prefix, direction) ? prefix : `${prefix}x`,
      })),
    );
    const urls = probes.map(({ url }) => url);
    const destinations = new GitProgram(env).destinations(urls, inPrivateFolder);
    const gateways = this.#upstreams.map(({ url }) => `${new URL(url).origin}/`);
    for (const [at, { url, direction }] of probes.entries()) {
      const destination = destinations[at]?.[direction] ?? "";
      if (!gateways.some((gateway) => `${destination}/`.startsWith(gateway)))
        throw invalid(this.#whyNot(url, destination));
    }
  }

  #whyNot(url: string, destination: string): string {
    const rule = this.#own.find(
      ({ prefix, base }) => url.startsWith(prefix) && destination === base + url.slice(prefix.length),
    );
    if (!rule)
      return `git would not send ${quote(withoutLogins(url))} to the gateway; it must be 2.32 or later`;
    const setting = `${NAMES[rule.direction]} = ${quote(withoutLogins(rule.prefix))}`;
    return `git would go round the gateway, because of ${setting} in ${rule.file ?? "the environment"}; remove it, or move it to ~/.gitconfig`;
  }
}
