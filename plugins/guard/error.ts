/** The body of a refusal, to be sent as JSON. */
export interface RefusalBody {
  error: string;
  error_description: string;
}

/** The guard's answer to a call that it does not let through. The `cause` of a 503 is for the bank's logs. */
export class GuardError<Body extends RefusalBody | undefined = RefusalBody> extends Error {
  override readonly name = 'GuardError';
  /** 401, 403 or 503. */
  readonly status: number;
  readonly headers: Record<string, string>;
  /** To be sent as JSON. With `errors: 'open-banking'`, a 401 or 403 has none. */
  readonly body: Body;

  constructor(
    answer: { status: number; headers: Record<string, string>; body: Body; message?: string },
    cause?: unknown,
  ) {
    super(answer.message ?? answer.body?.error_description, cause === undefined ? undefined : { cause });
    this.status = answer.status;
    this.headers = answer.headers;
    this.body = answer.body;
  }
}
