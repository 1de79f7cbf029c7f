// Sends git through the gateway, by settings in the environment, so that no file of the user's changes.
// https://git-scm.com/docs/git-config#Documentation/git-config.txt-GITCONFIGCOUNT

import { writeFileSync } from "node:fs";
import { GIT_USER } from "../../gateway/discovery.js";
import { isDirect } from "../../runtime/node/proxy-choice.js";
import { GitProgram, type Setting, writeSettings } from "./git-program.js";
import { GitRewrites, RULES_FILE } from "./git-rewrites.js";
import { type GitUpstream, rootsOf } from "./git-urls.js";
import type { Upstream } from "./upstreams.js";

export interface GitJob {
  readonly command: readonly string[];
  readonly token: string;
  inPrivateFolder(name: string): string;
}

/** For programs that ask `git credential` for the token. Git itself has the header. */
const CREDENTIAL_HELPER = `!f() { test "$1" != get || printf 'username=${GIT_USER}\\npassword=%s\\n' "$TAPER_TOKEN"; }; f`;
/** A URL that no rule foresaw must fail, and not reach the host. This proxy is malformed, so git prints it and stops. */
const NO_WAY_ROUND = "this-url-would-go-round-the-gateway.invalid:none";

function isGit(upstream: Upstream): upstream is Upstream & GitUpstream {
  return upstream.gitUrl !== undefined;
}

/**
 * An empty value clears the user's own for this URL, which would send or store the wrong secret. These go in a file,
 * since on Windows some programs drop an empty variable, and git refuses to start if one is missing.
 */
function clearingSettings({ url }: GitUpstream): Setting[] {
  const proxy = isDirect(new URL(url)) ? [`http.${url}.proxy`] : [];
  return [`credential.${url}.helper`, `http.${url}.extraHeader`, ...proxy].map((key) => [key, ""]);
}

/** These go in the environment, so that they hold even in a sandbox that cannot see the file. */
function mainSettings(upstream: Upstream & GitUpstream, credentials: string): Setting[] {
  const { url, gitUrl, confinesRedirects } = upstream;
  const { origin } = new URL(gitUrl);
  return [
    [`url.${url}/.insteadOf`, `${gitUrl}/`],
    ...rootsOf(upstream).map((root): Setting => [`http.${origin}/${root}.proxy`, NO_WAY_ROUND]),
    // A helper is not enough: Gemini CLI clears them all, and after a challenge git no longer follows a redirect.
    [`http.${url}.extraHeader`, `Authorization: Basic ${credentials}`],
    [`credential.${url}.helper`, CREDENTIAL_HELPER],
    // After a redirect git sends its extra headers to the new place, whichever host that is.
    ...(confinesRedirects ? [] : [[`http.${url}.followRedirects`, "false"] as const]),
  ];
}

function trustSettings({ url, ca }: Upstream, file: string): Setting[] {
  if (!ca) return [];
  writeFileSync(file, ca.join("\n"));
  return [
    [`http.${url}.sslCAInfo`, file],
    [`http.${url}.schannelUseSSLCAInfo`, "true"],
  ];
}

/** The variables that add `added` to the settings in `env`. */
function withSettings(env: NodeJS.ProcessEnv, added: readonly Setting[]): NodeJS.ProcessEnv {
  const count = /^\d{1,4}$/.test(env.GIT_CONFIG_COUNT ?? "") ? Number(env.GIT_CONFIG_COUNT) : 0;
  // A value may have been withheld because it holds a secret, and git refuses to start if one is missing.
  const inherited = Array.from({ length: count }, (_, index): Setting[] => {
    const [key, value] = [env[`GIT_CONFIG_KEY_${index}`], env[`GIT_CONFIG_VALUE_${index}`]];
    return key === undefined || value === undefined ? [] : [[key, value]];
  }).flat();
  if (added.length === 0 && inherited.length === count) return {};
  const settings = [...inherited, ...added];
  return Object.fromEntries([
    ["GIT_CONFIG_COUNT", String(settings.length)],
    ...settings.flatMap(([key, value], index) => [
      [`GIT_CONFIG_KEY_${index}`, key],
      [`GIT_CONFIG_VALUE_${index}`, value],
    ]),
  ]);
}

/** The variables to add to `env` for the git upstreams. It throws if git would go round the gateway all the same. */
export function gitVariables(
  all: readonly Upstream[],
  env: NodeJS.ProcessEnv,
  { command, token, inPrivateFolder }: GitJob,
): NodeJS.ProcessEnv {
  const upstreams = all.filter(isGit);
  const inherited = withSettings(env, []);
  if (upstreams.length === 0) return inherited;

  const git = new GitProgram({ ...env, ...inherited });
  const rewrites = new GitRewrites(upstreams, git, command);
  const inFile = [...rewrites.settings(), ...upstreams.flatMap(clearingSettings)];
  const rules = writeSettings(inPrivateFolder(RULES_FILE), inFile);
  // Not a Bearer header, since Gemini CLI can be set to drop any variable that looks like a JWT.
  const credentials = btoa(`${GIT_USER}:${token}`);
  const settings: Setting[] = [
    ["include.path", rules],
    ...upstreams.flatMap((upstream, at) => [
      ...mainSettings(upstream, credentials),
      ...trustSettings(upstream, inPrivateFolder(`ca-${at}.pem`)),
    ]),
  ];
  // A nested run of any version withholds each copy of a TAPER_…_TOKEN, and so this run's header.
  const variables: NodeJS.ProcessEnv = { TAPER_GIT_TOKEN: credentials };
  if (env.GIT_SSL_CAINFO && upstreams.some(({ ca }) => ca)) {
    // The variable would override the gateway's CA. As a setting, it still holds for other hosts.
    settings.unshift(["http.sslCAInfo", env.GIT_SSL_CAINFO]);
    variables.GIT_SSL_CAINFO = undefined;
  }
  // Only where nothing else wins, since `git config --global` then reads and writes this file.
  if (rewrites.mustComeFirst()) {
    const includes = [rules, ...git.globalFiles()].map((file): Setting => ["include.path", file]);
    variables.GIT_CONFIG_GLOBAL = writeSettings(inPrivateFolder("global.gitconfig"), includes);
  }
  Object.assign(variables, withSettings(env, settings));
  rewrites.assertInForce({ ...env, ...variables }, inPrivateFolder);
  return variables;
}
