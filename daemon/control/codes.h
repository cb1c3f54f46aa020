/* The fixed codes of errors on the control socket. Each is also lunboxctl's exit status. */
#pragma once

enum error_code {
	ERROR_NOT_FOUND = 3,
	ERROR_CONFLICT,
	ERROR_BUSY,
	ERROR_NO_SPACE,
	ERROR_INVALID,
	ERROR_CODE_END
};

/* An error that begins so is over with the next start. */
#define DAEMON_IS_STOPPING "lunboxd is stopping"

static inline const char *error_code_name(enum error_code code)
{
	static const char *const names[] = { "not_found", "conflict", "busy", "no_space",
					     "invalid" };

	return names[code - ERROR_NOT_FOUND];
}
