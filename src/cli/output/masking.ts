// On GitHub Actions, tells the runner to hide each token that a command prints, saves or hands to a job.
// https://docs.github.com/en/actions/reference/workflows-and-actions/workflow-commands#masking-a-value-in-a-log
//
// A credential that stays inside this process is not masked. Masking writes it to standard error, which may be a
// file that the job can read.

const SECRET_FIELDS = ["token", "refreshToken", "key"];
/** One word, so that a server's answer cannot add a workflow command of its own. */
const MASKABLE = /^[!-~]+$/;

/** Masks the tokens and API keys anywhere in an answer of the server. */
export function maskSecrets(answer: unknown): void {
  if (process.env.GITHUB_ACTIONS !== "true" || typeof answer !== "object" || answer === null) return;
  for (const [name, value] of Object.entries(answer)) {
    if (SECRET_FIELDS.includes(name) && typeof value === "string" && MASKABLE.test(value))
      process.stderr.write(`::add-mask::${value.replaceAll("%", "%25")}\n`);
    else maskSecrets(value);
  }
}
