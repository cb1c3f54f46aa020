/* The log. Any thread may write to it. Text is escaped here, so names from the wire are safe. */
#pragma once

#include "util/base.h"

enum log_level { LOG_LEVEL_ERROR, LOG_LEVEL_WARNING, LOG_LEVEL_INFO, LOG_LEVEL_DEBUG };

/* What a line is about. Any member may be NULL. */
struct log_scope {
	const char *target, *lu, *initiator;
};

/* Members of the scope that were NULL are empty. */
struct log_line {
	enum log_level level;
	char target[144], lu[144], initiator[320];
	char text[1536]; /* begins with the scope */
};

typedef void log_sink(const struct log_line *line);

void log_write(enum log_level level, const struct log_scope *scope, const char *format, ...)
	PRINTF_LIKE(3, 4);

#define log_error(scope, ...) log_write(LOG_LEVEL_ERROR, scope, __VA_ARGS__)
#define log_warning(scope, ...) log_write(LOG_LEVEL_WARNING, scope, __VA_ARGS__)
#define log_info(scope, ...) log_write(LOG_LEVEL_INFO, scope, __VA_ARGS__)
#define log_debug(scope, ...) log_write(LOG_LEVEL_DEBUG, scope, __VA_ARGS__)

/* The rate is for each level, so a flood of refused logins cannot hide an error. A rate of 0 is no
 * limit. */
void log_configure(enum log_level level, unsigned lines_per_second);
/* Replaces standard error as the sink. Call it before log_start_writer(). */
void log_set_sink(log_sink *sink);
/* From here on a thread feeds the sink, so that a stalled log does not stall a loop. */
void log_start_writer(void);
/* Writes what is queued, waiting for a second at most. */
void log_stop_writer(void);
