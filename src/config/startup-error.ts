/** A reason why the hub cannot start, worded for the operator and shown without a stack trace. */
export class StartupError extends Error {}
